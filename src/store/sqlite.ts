import { closeSync, openSync } from 'node:fs';
import Database from 'better-sqlite3';
import { type DialectAdapter, Kysely, SqliteAdapter, SqliteDialect } from 'kysely';
import type { Db, Tables } from './tables.js';

/** SQLite can roll schema changes back. Kysely must be told, or a crash leaves half a migration. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

class Dialect extends SqliteDialect {
  override createAdapter(): DialectAdapter {
    return new TransactionalAdapter();
  }
}

function checkBinary(): void {
  try {
    new Database(':memory:').close();
  } catch (cause) {
    throw new Error(
      `the SQLite binary is missing or was built for another Node than ${process.version}; ` +
        "in Postern's folder, run: npm rebuild better-sqlite3 --ignore-scripts=false",
      { cause },
    );
  }
}

export function openSqlite(file: string): Db {
  checkBinary();
  try {
    // SQLite gives its journal the mode of this file.
    closeSync(openSync(file, 'a', 0o600));
    const database = new Database(file);
    database.pragma('journal_mode = WAL');
    // Not remembered by the file. With it, what was answered 2xx survives a power cut.
    database.pragma('synchronous = FULL');
    database.pragma('foreign_keys = ON');
    return new Kysely<Tables>({ dialect: new Dialect({ database }) });
  } catch (cause) {
    throw new Error(`cannot open the database ${file}: ${(cause as Error).message}`, { cause });
  }
}
