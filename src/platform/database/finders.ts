import { type Compilable, type RawBuilder, type Selectable, sql } from 'kysely';
import { isPostgres } from './dialect.js';
import { prepared } from './prepared.js';
import type { Db, Tables } from './tables.js';

interface Batch<Row> {
  keys: string[];
  rows: Promise<Map<unknown, Row>>;
}

/**
 * Returns a function that finds one row of a query by a unique column. `build` must use `matches` as its condition.
 * On PostgreSQL, the lookups that requests make at the same moment share one query, and so one round trip.
 */
export function queryFinder<Row>(
  table: keyof Tables,
  column: keyof Row & string,
  build: (db: Db, matches: RawBuilder<boolean>) => Compilable<Row>,
): (db: Db, key: string) => Promise<Row | undefined> {
  const ref = sql.ref(`${table}.${column}`);
  const selectOne = prepared((db, { key }: { key: string }) => build(db, sql`${ref} = ${key}`));
  const selectMany = prepared((db, { keys }: { keys: string[] }) => build(db, sql`${ref} = any(${keys})`));
  const gathering = new WeakMap<Db, Batch<Row>>();

  async function runBatch(db: Db, keys: string[]): Promise<Map<unknown, Row>> {
    // Waits only for the code that is ready to run now.
    await new Promise(process.nextTick);
    gathering.delete(db);
    const { rows } = await (keys.length === 1 ? selectOne(db, { key: keys[0] ?? '' }) : selectMany(db, { keys }));
    return new Map(rows.map((row) => [row[column], row]));
  }

  function joinBatch(db: Db, key: string): Batch<Row>['rows'] {
    let batch = gathering.get(db);
    if (!batch) {
      const keys: string[] = [];
      batch = { keys, rows: runBatch(db, keys) };
      gathering.set(db, batch);
    }
    batch.keys.push(key);
    return batch.rows;
  }

  return async (db, key) => {
    // No stored text has a NUL, and PostgreSQL would refuse the whole query.
    if (key.includes('\0')) return undefined;
    if (isPostgres(db)) return (await joinBatch(db, key)).get(key);
    return (await selectOne(db, { key })).rows[0];
  };
}

/** Returns a function that finds a table's row by a unique column, and converts the row with `read`. */
export function finder<Table extends keyof Tables, Found>(
  table: Table,
  column: keyof Selectable<Tables[Table]> & string,
  read: (row: Selectable<Tables[Table]>) => Found,
): (db: Db, value: string) => Promise<Found | undefined> {
  const find = queryFinder<Selectable<Tables[Table]>>(table, column, (db, matches) => ({
    compile: () => sql<Selectable<Tables[Table]>>`select * from ${sql.table(table)} where ${matches}`.compile(db),
  }));
  return async (db, value) => {
    const row = await find(db, value);
    return row && read(row);
  };
}
