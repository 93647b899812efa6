import { closeSync, existsSync, openSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import Database from 'better-sqlite3';
import { type DialectAdapter, type Driver, Kysely, SqliteDialect } from 'kysely';
import { chownToFolderOwner } from '../../file-owner.js';
import type { Db, Tables } from '../tables.js';
import { Adapter, GroupingDriver } from './driver.js';
import { BUSY_TIMEOUT, codeOf, Statements } from './statements.js';

function checkBinary(): void {
  try {
    new Database(':memory:').close();
  } catch (cause) {
    // `npm rebuild` would obey the allowScripts of whichever project Postern is installed in, and do nothing.
    const folder = dirname(createRequire(import.meta.url).resolve('better-sqlite3/package.json'));
    throw new Error(
      `the SQLite binary is missing or was built for another Node than ${process.version}; ` +
        `run: npm --prefix "${folder}" run install`,
      { cause },
    );
  }
}

/** SQLite gives its journal the mode of this file. Closing a file that is there would drop this process's locks on it. */
function createPrivately(file: string): void {
  if (existsSync(file)) return;
  closeSync(openSync(file, 'a', 0o600));
  chownToFolderOwner(file);
}

/** Locks a file beside the database. The system lets go when the process ends, however it ends. */
function claimFile(file: string): Database.Database {
  const path = `${realpathSync(file)}-lock`;
  createPrivately(path);
  const claim = new Database(path, { timeout: 0 });
  try {
    return claim.exec('pragma journal_mode = memory; begin exclusive');
  } catch (cause) {
    claim.close();
    if (codeOf(cause) !== 'SQLITE_BUSY') throw cause;
    throw new Error('a Postern server or command is using it; stop that first, since SQLite takes only one');
  }
}

/** `alone` refuses, and then keeps out, every other that is opened so. The other two work beside a server. */
export async function openSqlite(file: string, use: 'alone' | 'beside' | 'read'): Promise<Db> {
  checkBinary();
  let claim: Database.Database | undefined;
  let database: Database.Database | undefined;
  try {
    if (use !== 'read') createPrivately(file);
    claim = use === 'alone' ? claimFile(file) : undefined;
    const timeout = use === 'alone' ? BUSY_TIMEOUT : 10 * BUSY_TIMEOUT;
    database = new Database(file, { readonly: use === 'read', timeout });
    if (use !== 'read') database.pragma('journal_mode = WAL');
    // Not remembered by the file. With it, what was answered 2xx survives a power cut.
    database.pragma('synchronous = FULL');
    database.pragma('foreign_keys = ON');
    // At most 32 MB, and only as a large database needs them.
    database.pragma('cache_size = -32000');
    // Pages. The same few change with every commit, and are copied from the log once for each 16 MB of it.
    database.pragma('wal_autocheckpoint = 4000');
  } catch (cause) {
    database?.close();
    claim?.close();
    throw new Error(`cannot open the database ${file}: ${(cause as Error).message}`, { cause });
  }
  const driver = new GroupingDriver(new Statements(database), () => claim?.close());
  const dialect = Object.assign(new SqliteDialect({ database }), {
    createAdapter: (): DialectAdapter => new Adapter(driver),
    createDriver: (): Driver => driver,
  });
  const db = new Kysely<Tables>({ dialect });
  // Kysely closes only a driver that it has used.
  await db.connection().execute(async () => undefined);
  return db;
}
