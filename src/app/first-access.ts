import type { Activity } from '../activity/activity.js';
import { bootstrapCredential, hasAdmin } from '../directory/clients/credentials.js';
import { newClientSecret } from '../directory/clients/secrets.js';
import { newOperatorLink } from '../directory/operators/links.js';
import { listOperators, ownerOperator } from '../directory/operators/operators.js';
import { exclusively } from '../store/facts.js';
import { newId } from '../store/random.js';
import type { Store } from '../store/store.js';
import type { Authority } from '../tokens/authority.js';
import { updateLocalUrl, writeCredentials } from './credentials-file.js';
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

export async function welcomeOperator(authority: Authority): Promise<string | undefined> {
  const { store, activity } = authority;
  if ((await listOperators(store.db, {})).totalSize) return undefined;
  const operator = await ownerOperator(store.db);
  const { url } = await newOperatorLink(authority, operator, 'sign-in');
  await activity.changed({}, 'operator.link', `made the operator ${operator.id} and a dashboard link at start`);
  return url;
}
