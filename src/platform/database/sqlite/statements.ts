import Database from 'better-sqlite3';
import type { QueryResult } from 'kysely';
import { LRUCache } from 'lru-cache';
import { DatabaseUnavailable } from '../errors.js';

/** How long to wait for another process's write. The wait blocks the whole server, so it is short. */
export const BUSY_TIMEOUT = 1000;
const TEMPORARY = /^SQLITE_(BUSY|LOCKED|FULL|IOERR|CANTOPEN|READONLY|NOMEM|PROTOCOL)/;
/** The size of the statement cache, in characters of SQL. A statement's memory grows with its text. */
const CACHE_LIMITS = { maxSize: 200_000, maxEntrySize: 5000 };

/**
 * The limits of SQLite's page cache. Background jobs read many pages once, and would fill a large cache on an idle
 * server. So the limit is raised only when the server first runs BUSY_RATE statements in one second.
 */
export const CACHE_KB = { quiet: 2000, busy: 64_000 };
const BUSY_RATE = 1000;

export const codeOf = (error: unknown): string => (error instanceof Database.SqliteError ? error.code : '');

interface Prepared {
  statement: Database.Statement;
  /** Undefined for a statement that returns no rows. */
  columns: string[] | undefined;
}

/** better-sqlite3 can make these objects too, but takes about as long for that as for the query. */
function toRow<Row>(columns: string[], values: unknown[]): Row {
  const row: Record<string, unknown> = {};
  for (const [index, column] of columns.entries()) row[column] = values[index];
  return row as Row;
}

/** Runs SQL synchronously, and caches prepared statements. Temporary errors are thrown as DatabaseUnavailable. */
export class Statements {
  readonly #database: Database.Database;
  readonly #prepared = new LRUCache<string, Prepared>({
    ...CACHE_LIMITS,
    sizeCalculation: (_, sql) => sql.length,
  });
  #busyTimer: NodeJS.Timeout | undefined;
  /** Undefined once the page cache has its full size. */
  #load: { since: number; count: number } | undefined = { since: 0, count: 0 };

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
      this.#growCacheUnderLoad();
      const { statement, columns } = this.#prepared.get(sql) ?? this.#prepare(sql);
      if (columns)
        return { rows: (statement.all(parameters) as unknown[][]).map((values) => toRow<Row>(columns, values)) };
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

  #growCacheUnderLoad(): void {
    if (!this.#load) return;
    if (performance.now() - this.#load.since > 1000) this.#load = { since: performance.now(), count: 0 };
    if (++this.#load.count < BUSY_RATE) return;
    this.#database.pragma(`cache_size = -${CACHE_KB.busy}`);
    this.#load = undefined;
  }

  #prepare(sql: string): Prepared {
    const statement = this.#database.prepare(sql);
    const prepared = {
      statement,
      columns: statement.reader
        ? statement
            .raw()
            .columns()
            .map(({ name }) => name)
        : undefined,
    };
    // After a change of the schema, a `select *` has other columns.
    if (/^\s*(alter|drop)\b/i.test(sql)) this.#prepared.clear();
    else this.#prepared.set(sql, prepared);
    return prepared;
  }

  /** Turns the busy timeout off while another process holds the lock, or each request would block the server again. */
  #stopWaiting(): void {
    this.#database.pragma('busy_timeout = 0');
    clearTimeout(this.#busyTimer);
    const waitAgain = (): unknown => this.#database.pragma(`busy_timeout = ${BUSY_TIMEOUT}`);
    this.#busyTimer = setTimeout(waitAgain, 10 * BUSY_TIMEOUT).unref();
  }
}
