import Database from 'better-sqlite3';
import type { QueryResult } from 'kysely';
import { LRUCache } from 'lru-cache';
import { DatabaseUnavailable } from '../errors.js';

/** How long to wait for another process's write. The wait blocks the whole server, so it is short. */
export const BUSY_TIMEOUT = 1000;
const TEMPORARY = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/;
/** The size of the statement cache, in characters of SQL. A statement's memory grows with its text. */
const CACHE_LIMITS = { maxSize: 200_000, maxEntrySize: 5000 };

export const codeOf = (error: unknown): string => (error instanceof Database.SqliteError ? error.code : '');

/** Runs SQL synchronously, and caches prepared statements. Temporary errors are thrown as DatabaseUnavailable. */
export class Statements {
  readonly #database: Database.Database;
  readonly #prepared = new LRUCache<string, Database.Statement>({
    ...CACHE_LIMITS,
    sizeCalculation: (_, sql) => sql.length,
  });
  #busyTimer: NodeJS.Timeout | undefined;

  constructor(database: Database.Database) {
    this.#database = database;
  }

  get inTransaction(): boolean {
    return this.#database.inTransaction;
  }

  /** Takes the write lock first. Otherwise a write after a read would fail if another process wrote in between. */
  begin(): void {
    this.run(this.#database.readonly ? 'begin' : 'begin immediate');
  }

  run<Row>(sql: string, parameters: readonly unknown[] = []): QueryResult<Row> {
    try {
      let statement = this.#prepared.get(sql);
      if (!statement) {
        statement = this.#database.prepare(sql);
        this.#prepared.set(sql, statement);
      }
      if (statement.reader) return { rows: statement.all(parameters) as Row[] };
      return { rows: [], numAffectedRows: BigInt(statement.run(parameters).changes) };
    } catch (cause) {
      if (!TEMPORARY.test(codeOf(cause))) throw cause;
      if (codeOf(cause) === 'SQLITE_BUSY') this.#stopWaiting();
      throw new DatabaseUnavailable((cause as Error).message, { cause });
    }
  }

  iterate<Row>(sql: string, parameters: readonly unknown[]): Iterable<Row> {
    return this.#database.prepare(sql).iterate(parameters) as Iterable<Row>;
  }

  close(): void {
    clearTimeout(this.#busyTimer);
    this.#database.close();
  }

  /** Turns the busy timeout off while another process holds the lock, or each request would block the server again. */
  #stopWaiting(): void {
    this.#database.pragma('busy_timeout = 0');
    clearTimeout(this.#busyTimer);
    const waitAgain = (): unknown => this.#database.pragma(`busy_timeout = ${BUSY_TIMEOUT}`);
    this.#busyTimer = setTimeout(waitAgain, 10 * BUSY_TIMEOUT).unref();
  }
}
