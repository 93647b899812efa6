import Database from 'better-sqlite3';
import type { QueryResult } from 'kysely';
import { LRUCache } from 'lru-cache';
import { DatabaseUnavailable } from '../errors.js';

/** The wait for another process's write. It stops the whole server, so it is short. */
export const BUSY_TIMEOUT = 1000;
const TEMPORARY = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/;
/** Characters of SQL whose statements are kept. A statement's memory grows with its text. */
const KEPT = { maxSize: 200_000, maxEntrySize: 5000 };

export const codeOf = (error: unknown): string => (error instanceof Database.SqliteError ? error.code : '');

/** Runs SQL at once, and prepares each text only once. Whatever may pass is thrown as DatabaseUnavailable. */
export class Statements {
  readonly #database: Database.Database;
  readonly #prepared = new LRUCache<string, Database.Statement>({ ...KEPT, sizeCalculation: (_, sql) => sql.length });
  #patience: NodeJS.Timeout | undefined;

  constructor(database: Database.Database) {
    this.#database = database;
  }

  get inTransaction(): boolean {
    return this.#database.inTransaction;
  }

  /** A transaction that reads first could not write later, if a command in another process wrote in between. */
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
    clearTimeout(this.#patience);
    this.#database.close();
  }

  /** For as long as another process keeps the lock, or else each request would add its own wait. */
  #stopWaiting(): void {
    this.#database.pragma('busy_timeout = 0');
    clearTimeout(this.#patience);
    const waitAgain = (): unknown => this.#database.pragma(`busy_timeout = ${BUSY_TIMEOUT}`);
    this.#patience = setTimeout(waitAgain, 10 * BUSY_TIMEOUT).unref();
  }
}
