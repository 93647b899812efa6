import { mayExist, nameOf, openDatabase, type Use } from '../../platform/database/database.js';
import { type Db, RESTORE_BEGUN, readFact, type Store } from '../../platform/database/index.js';
import { checkedFormatOf, formatOf, isLatestFormat, migrate } from '../../platform/database/migrate.js';
import { ensureDataFolder } from '../../platform/files.js';
import { ensureSealedHashKey, openKeyring, readSealedHashKey } from '../../platform/keyring.js';
import type { Settings } from '../settings.js';
import { checkNothingLeftBehind, checkNotMoved } from './database-markers.js';
import { findMasterKey, keyForNewDatabase } from './master-key.js';

export function masterKeyOf(settings: Settings, sealedHashKey: string): Promise<Uint8Array> {
  return findMasterKey(settings, sealedHashKey, `the database ${nameOf(settings)}`);
}

/** Migrates the database, but only once it is known to be one that this release and this key can open. */
async function prepare(db: Db, settings: Settings): Promise<[masterKey: Uint8Array, sealedHashKey: string]> {
  const format = await checkedFormatOf(db);
  if (format && (await readFact(db, RESTORE_BEGUN)) !== undefined)
    throw new Error(`a restore into ${nameOf(settings)} was cut off; run it again, or use another database`);
  const before = format && (await readSealedHashKey(db));
  if (!before) checkNothingLeftBehind(settings);
  const masterKey = before ? await masterKeyOf(settings, before) : keyForNewDatabase(settings);
  if (!isLatestFormat(format)) await migrate(db, masterKey);
  if (before) return [masterKey, before];
  // Another node may have set the database up first, with a different key.
  const sealed = await ensureSealedHashKey(db, masterKey);
  return [await masterKeyOf(settings, sealed), sealed];
}

/** The store of a server. */
export async function openStore(settings: Settings): Promise<Store> {
  const { databaseUrl, databaseConnections, dataDir } = settings;
  checkNotMoved(settings);
  if (!databaseUrl) ensureDataFolder(dataDir);
  const db = await openDatabase(settings, 'serve');
  try {
    const [masterKey, sealed] = await prepare(db, settings);
    const keyring = await openKeyring(masterKey, sealed);
    if (!databaseUrl) return { db, keyring };
    await db.destroy();
    const { openForServing } = await import('../../platform/database/postgres/open.js');
    return { db: openForServing(databaseUrl, databaseConnections, sealed), keyring };
  } catch (error) {
    await db.destroy();
    throw error;
  }
}

export interface ExistingDatabase {
  db: Db;
  format: string;
  sealedHashKey: string;
}

/** For a command that opens a server's database. It never creates or migrates a database. */
export async function withExisting<T>(
  settings: Settings,
  use: Use,
  work: (existing: ExistingDatabase) => Promise<T>,
): Promise<T> {
  const missing = new Error(
    `there is no data of Postern's in ${nameOf(settings)}; give this command the server's --data-dir or POSTERN_DATABASE_URL`,
  );
  checkNotMoved(settings);
  if (!mayExist(settings)) throw missing;
  const db = await openDatabase(settings, use);
  try {
    const format = await formatOf(db);
    const sealedHashKey = format && (await readSealedHashKey(db));
    if (!sealedHashKey) throw missing;
    return await work({ db, format, sealedHashKey });
  } finally {
    await db.destroy();
  }
}
