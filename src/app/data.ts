import { accessSync, constants, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Activity } from '../activity/activity.js';
import { bootstrapCredential, hasAdmin } from '../directory/clients/credentials.js';
import { newClientSecret } from '../directory/clients/secrets.js';
import { newOperatorLink } from '../directory/operators/links.js';
import { listOperators, ownerOperator } from '../directory/operators/operators.js';
import { hasKeyring, openKeyring, WrongMasterKey } from '../store/keyring.js';
import { migrate } from '../store/migrate.js';
import { newId } from '../store/random.js';
import { openSqlite } from '../store/sqlite.js';
import type { Store } from '../store/store.js';
import type { Authority } from '../tokens/authority.js';
import { updateLocalUrl, writeCredentials } from './credentials-file.js';
import { masterKeyFromFile } from './master-key.js';
import type { Settings } from './settings.js';

function ensureFolder(dataDir: string): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    accessSync(dataDir, constants.W_OK);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot use ${dataDir} as the data folder (${code}); set POSTERN_DATA_DIR to a writable one`, {
      cause,
    });
  }
}

export async function openStore({ dataDir, masterKey }: Settings): Promise<Store> {
  ensureFolder(dataDir);
  const db = openSqlite(join(dataDir, 'postern.db'));
  const keyFile = join(dataDir, 'master.key');
  try {
    await migrate(db);
    return { db, keyring: await openKeyring(db, masterKey ?? masterKeyFromFile(keyFile, !(await hasKeyring(db)))) };
  } catch (cause) {
    await db.destroy();
    if (!(cause instanceof WrongMasterKey)) throw cause;
    const source = masterKey ? 'POSTERN_MASTER_KEY' : keyFile;
    throw new Error(`wrong master key: ${source} is not the key that the database in ${dataDir} was made with`, {
      cause,
    });
  }
}

export async function ensureCredential(
  store: Store,
  activity: Activity,
  { bootstrap, dataDir }: Settings,
  localUrl: string,
): Promise<void> {
  async function create(clientId: string, secret: string): Promise<void> {
    if (!(await bootstrapCredential(store, clientId, secret))) return;
    await activity.changed({ clientId }, 'credential.create', 'made an admin credential at start');
  }
  if (bootstrap) {
    await create(bootstrap.id, bootstrap.secret);
  } else if (!(await hasAdmin(store.db))) {
    const [id, secret] = [newId('cred'), newClientSecret()];
    // The file first: after a crash between the two, the next start just makes another.
    writeCredentials(dataDir, id, secret, localUrl);
    await create(id, secret);
  }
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
