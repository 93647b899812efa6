import { closeSync, existsSync, openSync, realpathSync } from 'node:fs';
import Database from 'better-sqlite3';
import {
  CompiledQuery,
  type DatabaseConnection,
  type DialectAdapter,
  type Driver,
  Kysely,
  SqliteAdapter,
  SqliteDialect,
  SqliteDriver,
} from 'kysely';
import { DatabaseUnavailable } from './errors.js';
import { giveToFolderOwner } from './ownership.js';
import type { Db, Tables } from './tables.js';

/** The wait for another process's write. It stops the whole server, so it is short. */
const BUSY_TIMEOUT = 1000;
const PASSING = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/;

const codeOf = (error: unknown): string => (error instanceof Database.SqliteError ? error.code : '');

/** SQLite can roll schema changes back. Kysely must be told, or a crash leaves half a migration. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

/** Throws whatever may pass as DatabaseUnavailable. */
class GuardedDriver extends SqliteDriver {
  readonly #database: Database.Database;
  readonly #claim: Database.Database | undefined;
  #patience: NodeJS.Timeout | undefined;

  constructor(database: Database.Database, claim: Database.Database | undefined) {
    super({ database });
    this.#database = database;
    this.#claim = claim;
  }

  override async acquireConnection(): Promise<DatabaseConnection> {
    const connection = await super.acquireConnection();
    return {
      executeQuery: (query) => connection.executeQuery<never>(query).catch((error: unknown) => this.#rethrow(error)),
      streamQuery: (query, size) => connection.streamQuery(query, size),
    };
  }

  /** A transaction that reads first could not write later, if a command in another process wrote in between. */
  override async beginTransaction(connection: DatabaseConnection): Promise<void> {
    await connection.executeQuery(CompiledQuery.raw(this.#database.readonly ? 'begin' : 'begin immediate'));
  }

  /** On a full disk, SQLite has rolled back already. */
  override async rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    if (this.#database.inTransaction) await super.rollbackTransaction(connection);
  }

  override async destroy(): Promise<void> {
    clearTimeout(this.#patience);
    this.#database.close();
    this.#claim?.close();
  }

  #rethrow(cause: unknown): never {
    if (!PASSING.test(codeOf(cause))) throw cause;
    if (codeOf(cause) === 'SQLITE_BUSY') this.#stopWaiting();
    throw new DatabaseUnavailable((cause as Error).message, { cause });
  }

  /** For as long as another process keeps the lock, or else each request would add its own wait. */
  #stopWaiting(): void {
    this.#database.pragma('busy_timeout = 0');
    clearTimeout(this.#patience);
    const waitAgain = (): unknown => this.#database.pragma(`busy_timeout = ${BUSY_TIMEOUT}`);
    this.#patience = setTimeout(waitAgain, 10 * BUSY_TIMEOUT).unref();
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

/** SQLite gives its journal the mode of this file. Closing a file that is there would drop this process's locks on it. */
function createPrivately(file: string): void {
  if (existsSync(file)) return;
  closeSync(openSync(file, 'a', 0o600));
  giveToFolderOwner(file);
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
  } catch (cause) {
    database?.close();
    claim?.close();
    throw new Error(`cannot open the database ${file}: ${(cause as Error).message}`, { cause });
  }
  const driver = new GuardedDriver(database, claim);
  const dialect = Object.assign(new SqliteDialect({ database }), {
    createAdapter: (): DialectAdapter => new TransactionalAdapter(),
    createDriver: (): Driver => driver,
  });
  const db = new Kysely<Tables>({ dialect });
  // Kysely closes only a driver that it has used.
  await db.connection().execute(async () => undefined);
  return db;
}
