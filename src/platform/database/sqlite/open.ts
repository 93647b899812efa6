import { closeSync, existsSync, openSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import Database from 'better-sqlite3';
import { type DialectAdapter, type Driver, Kysely, SqliteDialect } from 'kysely';
import { chownToFolderOwner } from '../../files.js';
import type { Db, Tables } from '../tables.js';
import { Adapter, GroupingDriver } from './driver.js';
import { BUSY_TIMEOUT, CACHE_KB, codeOf, Statements } from './statements.js';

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

/** SQLite gives its journal this file's mode. Skip an existing file: closing it would drop this process's locks. */
function createPrivately(file: string): void {
  if (existsSync(file)) return;
  closeSync(openSync(file, 'a', 0o600));
  chownToFolderOwner(file);
}

/** Locks a file next to the database. The operating system releases the lock when the process ends or crashes. */
function lockFile(file: string): Database.Database {
  const path = `${realpathSync(file)}-lock`;
  createPrivately(path);
  const lock = new Database(path, { timeout: 0 });
  try {
    return lock.exec('pragma journal_mode = memory; begin exclusive');
  } catch (cause) {
    lock.close();
    if (codeOf(cause) !== 'SQLITE_BUSY') throw cause;
    throw new Error('a Postern server or command is using it; stop that first, since SQLite takes only one');
  }
}

/** Only one process at a time can open the file with `alone`. `beside` and `read` work while a server runs. */
export async function openSqlite(file: string, use: 'alone' | 'beside' | 'read'): Promise<Db> {
  checkBinary();
  let lock: Database.Database | undefined;
  let database: Database.Database | undefined;
  try {
    if (use !== 'read') createPrivately(file);
    lock = use === 'alone' ? lockFile(file) : undefined;
    const timeout = use === 'alone' ? BUSY_TIMEOUT : 10 * BUSY_TIMEOUT;
    database = new Database(file, { readonly: use === 'read', timeout });
    if (use !== 'read') database.pragma('journal_mode = WAL');
    // Must be set on each connection. With FULL, a change that was answered with 2xx survives a power failure.
    database.pragma('synchronous = FULL');
    database.pragma('foreign_keys = ON');
    database.pragma(`cache_size = -${CACHE_KB.quiet}`);
    // In pages. Every commit changes the same few pages, so copy them from the log only once for each 16 MB.
    database.pragma('wal_autocheckpoint = 4000');
  } catch (cause) {
    database?.close();
    lock?.close();
    throw new Error(`cannot open the database ${file}: ${(cause as Error).message}`, { cause });
  }
  const driver = new GroupingDriver(new Statements(database), () => lock?.close());
  const dialect = Object.assign(new SqliteDialect({ database }), {
    createAdapter: (): DialectAdapter => new Adapter(driver),
    createDriver: (): Driver => driver,
  });
  const db = new Kysely<Tables>({ dialect });
  // Kysely closes only a driver that it has used.
  await db.connection().execute(async () => undefined);
  return db;
}
