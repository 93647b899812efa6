import { newId } from '../core/index.js';
import { updateLocalUrl, writeCredentials } from '../interfaces/cli/credentials-file.js';
import { SYSTEM } from '../management/actor.js';
import type { Management } from '../management/execute.js';
import { eventOf } from '../management/operation.js';
import { newClientSecret } from '../modules/clients/secrets.js';
import { hasAdmin, insertAdminCredential, lockCredentials } from '../modules/credentials/credentials.js';
import { credentials } from '../modules/credentials/index.js';
import { linkOperator, operators } from '../modules/operators/index.js';
import { revokeLinks } from '../modules/operators/operators.js';
import { type Db, readFact, recordFact, type Store } from '../platform/database/index.js';
import type { Activity } from '../platform/events/activity.js';
import type { Log } from './log.js';
import type { Settings } from './settings.js';

// Nobody can request the first credential or the first operator through the API, so the server creates them.

/** If several nodes start together, only one creates the credential. `choose` returns nothing if none is needed. */
function makeCredential(
  store: Store,
  activity: Activity,
  choose: (db: Db) => Promise<{ id: string; secret: string } | undefined>,
): Promise<void> {
  return activity.commit(async (db, record) => {
    await lockCredentials(db);
    const chosen = await choose(db);
    if (!chosen) return;
    await insertAdminCredential({ ...store, db }, chosen.id, chosen.secret, 'Bootstrap');
    record(
      { clientId: chosen.id },
      { type: eventOf(credentials.create), message: 'made an admin credential at start' },
    );
  });
}

/**
 * Each pair of id and secret is used once. So a restart does not bring back a credential that was deleted,
 * and a new pair is the way back in when every credential is lost.
 */
async function bootstrap(store: Store, activity: Activity, id: string, secret: string): Promise<void> {
  const fact = `bootstrap ${store.keyring.hash('bootstrap', `${id}\0${secret}`)}`;
  // Checked without the lock, so that startup does not wait for another node's long change, and needs no disk space.
  if (await readFact(store.db, fact)) return;
  await makeCredential(store, activity, async (db) => {
    if (!(await recordFact(db, fact, id))) return undefined;
    await db.deleteFrom('clients').where('id', '=', id).where('kind', '=', 'credential').execute();
    await revokeLinks(db, 'maker_id', id);
    return { id, secret };
  });
}

export async function ensureCredential(
  store: Store,
  activity: Activity,
  settings: Settings,
  localUrl: string,
  log: Log,
): Promise<void> {
  const { bootstrap: given, dataDir } = settings;
  if (given) await bootstrap(store, activity, given.id, given.secret);
  else if (!(await hasAdmin(store.db))) {
    await makeCredential(store, activity, async (db) => {
      if (await hasAdmin(db)) return undefined;
      const [id, secret] = [newId('cred'), newClientSecret()];
      // Write the file first: after a crash before the insert, the next start creates another credential.
      const kept = writeCredentials(dataDir, id, secret, localUrl);
      if (kept)
        log.warn(
          `this database had no admin credential, so credentials.env has a new one; the earlier file is now ${kept}`,
        );
      return { id, secret };
    });
  }
  updateLocalUrl(dataDir, localUrl);
}

export async function createFirstOperator({ execute }: Management): Promise<string | undefined> {
  if ((await execute(SYSTEM, operators.list)).total_size) return undefined;
  return (await execute(SYSTEM, linkOperator)).sign_in_url;
}
