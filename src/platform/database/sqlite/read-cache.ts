import type { QueryResult } from 'kysely';
import { LRUCache } from 'lru-cache';
import type { Statements } from './statements.js';

/** Characters of keys and rows. */
const KEPT = 8_000_000;
const OVERHEAD = 200;

const TARGET = /^\s*(insert into|update|delete from) "?(\w+)/i;
const SOURCES = /\b(?:from|join) "?(\w+)/gi;
const PARENTS = `select distinct fk."table" as name from sqlite_schema, pragma_foreign_key_list(sqlite_schema.name) as fk`;

interface Entry {
  result: QueryResult<object>;
  /** The clock when it was read. */
  time: number;
}

function sizeOf({ result }: Entry, key: string): number {
  let size = OVERHEAD + key.length;
  for (const row of result.rows)
    for (const value of Object.values(row)) size += typeof value === 'string' ? value.length : 8;
  return size;
}

/**
 * The answers to prepared queries. It is never stale: it sees each write of this process, which voids what was read
 * from that table, and in each turn of the event loop it asks SQLite whether another process has written.
 */
export class ReadCache {
  readonly #statements: Statements;
  readonly #entries = new LRUCache<string, Entry>({ maxSize: KEPT, maxEntrySize: KEPT / 100, sizeCalculation: sizeOf });
  readonly #queries = new Map<string, { number: number; tables: string[] }>();
  /** The clock at the latest write to each table, and at the latest that may have touched any. */
  readonly #written = new Map<string, number>();
  #allWritten = 0;
  #clock = 0;
  /** The tables whose deletes reach others. */
  #parents: Set<string> | undefined;
  #dataVersion: unknown;
  #isCheckedThisTurn = false;

  constructor(statements: Statements) {
    this.#statements = statements;
  }

  /** Only for outside a transaction, and for a query that depends on nothing but its tables. Callers share the rows. */
  read<Row>(sql: string, parameters: readonly unknown[]): QueryResult<Row> {
    this.#noticeOthers();
    const { number, tables } = this.#describe(sql);
    const key = number + JSON.stringify(parameters);
    let entry = this.#entries.get(key);
    const time = entry?.time ?? -1;
    if (!entry || time < this.#allWritten || tables.some((table) => time < (this.#written.get(table) ?? 0))) {
      entry = { result: this.#statements.run<object>(sql, parameters), time: this.#clock };
      this.#entries.set(key, entry);
    }
    return entry.result as QueryResult<Row>;
  }

  /** For every statement but a select. */
  noteWrite(sql: string, { numAffectedRows }: QueryResult<unknown>): void {
    const [, verb, table] = TARGET.exec(sql) ?? [];
    if (!table) this.#parents = undefined;
    else if (numAffectedRows === 0n) return;
    if (!table || (verb?.toLowerCase() === 'delete from' && this.#isParent(table))) this.#allWritten = ++this.#clock;
    else this.#written.set(table, ++this.#clock);
  }

  #isParent(table: string): boolean {
    this.#parents ??= new Set(this.#statements.run<{ name: string }>(PARENTS).rows.map(({ name }) => name));
    return this.#parents.has(table);
  }

  #describe(sql: string): { number: number; tables: string[] } {
    let query = this.#queries.get(sql);
    if (!query) {
      query = { number: this.#queries.size, tables: [...sql.matchAll(SOURCES)].map(([, table = '']) => table) };
      this.#queries.set(sql, query);
    }
    return query;
  }

  #noticeOthers(): void {
    if (this.#isCheckedThisTurn) return;
    const version = this.#statements.run<{ data_version: number }>('pragma data_version').rows[0]?.data_version;
    if (version !== this.#dataVersion) this.#allWritten = ++this.#clock;
    this.#dataVersion = version;
    this.#isCheckedThisTurn = true;
    setImmediate(() => {
      this.#isCheckedThisTurn = false;
    });
  }
}
