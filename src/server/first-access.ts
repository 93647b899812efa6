import type { Authority } from '../auth/tokens/authority.js';
import { newId } from '../core/ids.js';
import { updateLocalUrl, writeCredentials } from '../interfaces/cli/credentials-file.js';
import { newClientSecret } from '../modules/clients/secrets.js';
import { bootstrapCredential, hasAdmin } from '../modules/credentials/credentials.js';
import { newOperatorLink } from '../modules/operators/links.js';
import { listOperators, ownerOperator } from '../modules/operators/operators.js';
import { exclusively } from '../platform/database/facts.js';
import type { Store } from '../platform/database/store.js';
import type { Activity } from '../platform/events/activity.js';
import type { Log } from './log.js';
import type { Settings } from './settings.js';

/** Makes an admin credential into credentials.env, and returns its id. Of nodes that start together, only one does. */
function generateCredential(store: Store, dataDir: string, localUrl: string, log: Log): Promise<string | undefined> {
  return exclusively(store.db, async (db) => {
    if (await hasAdmin(db)) return undefined;
    const [id, secret] = [newId('cred'), newClientSecret()];
    // The file first: after a crash between the two, the next start just makes another.
    const kept = writeCredentials(dataDir, id, secret, localUrl);
    if (kept)
      log.warn(
        `this database had no admin credential, so credentials.env has a new one; the earlier file is now ${kept}`,
      );
    await bootstrapCredential({ ...store, db }, id, secret);
    return id;
  });
}

export async function ensureCredential(
  store: Store,
  activity: Activity,
  { bootstrap, dataDir }: Settings,
  localUrl: string,
  log: Log,
): Promise<void> {
  const clientId = bootstrap
    ? (await bootstrapCredential(store, bootstrap.id, bootstrap.secret)) && bootstrap.id
    : !(await hasAdmin(store.db)) && (await generateCredential(store, dataDir, localUrl, log));
  if (clientId) await activity.changed({ clientId }, 'credential.create', 'made an admin credential at start');
  updateLocalUrl(dataDir, localUrl);
}

export async function createFirstOperator(authority: Authority): Promise<string | undefined> {
  const { store, activity } = authority;
  if ((await listOperators(store.db, {})).totalSize) return undefined;
  const operator = await ownerOperator(store.db);
  const { url } = await newOperatorLink(authority, operator, 'sign-in');
  await activity.changed({}, 'operator.link', `made the operator ${operator.id} and a dashboard link at start`);
  return url;
}
