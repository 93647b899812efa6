import {
  type Compilable,
  type CompiledQuery,
  type DialectAdapter,
  type Insertable,
  type QueryResult,
  type RawBuilder,
  sql,
} from 'kysely';
import { isPostgres } from './dialect.js';
import type { Db, Tables } from './tables.js';

// Kysely takes longer to build and dispatch a query than SQLite takes to run the query. So the queries that every token
// needs are built only once.

type Result<Row> = QueryResult<Row> | Promise<QueryResult<Row>>;

/** A driver that runs SQL directly, without Kysely's executor. */
export interface DirectDriver {
  /** Undefined if the driver cannot run the query by itself, which then goes through Kysely. */
  run<Row>(sql: string, parameters: readonly unknown[], isInTransaction: boolean): Result<Row> | undefined;
}

class Placeholder<Name> {
  constructor(readonly name: Name) {}
}

/** `build` runs once, with placeholders, so it must not read the values. Always pass the same keys, in order. */
export function prepared<Values extends object, Row = unknown>(
  build: (db: Db, values: Values) => Compilable<Row>,
): (db: Db, values: Values) => Result<Row> {
  const byDatabase = new WeakMap<
    DialectAdapter,
    { query: CompiledQuery<Row>; shape: string[]; names: (keyof Values | undefined)[] }
  >();
  return (db, values) => {
    const adapter: DialectAdapter & { directDriver?: DirectDriver } = db.getExecutor().adapter;
    const keys = Object.keys(values);
    let built = byDatabase.get(adapter);
    if (!built) {
      const marks = Object.fromEntries(keys.map((name) => [name, new Placeholder(name)]));
      const query = build(db, marks as Values).compile();
      const names = query.parameters.map((each) => (each instanceof Placeholder ? each.name : undefined));
      built = { query, shape: keys, names };
      byDatabase.set(adapter, built);
    }
    const { query, shape, names } = built;
    if (keys.length !== shape.length || keys.some((key, index) => key !== shape[index]))
      throw new Error(`a query that was built for ${shape} was given ${keys}`);
    const parameters = names.map((name, index) =>
      name === undefined ? query.parameters[index] : (values[name] ?? null),
    );
    return (
      adapter.directDriver?.run(query.sql, parameters, db.isTransaction) ?? db.executeQuery({ ...query, parameters })
    );
  };
}

/** Returns a function that inserts a row. Each call must pass the same columns. */
export function inserter<Table extends keyof Tables>(
  table: Table,
): (db: Db, row: Insertable<Tables[Table]>) => Result<unknown> {
  return prepared((db, row: Insertable<Tables[Table]>) => db.insertInto(table).values(row as never));
}

const ROWS_PER_STATEMENT = 1000;

/** Returns a function that inserts many rows. Each row must have all columns. Call it in a transaction. */
export function bulkInserter<Table extends keyof Tables>(
  table: Table,
  onConflict: RawBuilder<unknown>,
): (trx: Db, rows: Tables[Table][]) => Promise<void> {
  const name = sql.table(table);
  // SQLite is fastest with one statement for each row. PostgreSQL gets many rows at once, to save round trips.
  const insertOne = prepared((db, row: Tables[Table]) => ({
    compile: () =>
      sql`insert into ${name} (${sql.join(Object.keys(row).map(sql.ref))}) values (${sql.join(Object.values(row))}) ${onConflict}`.compile(
        db,
      ),
  }));
  const insertMany = prepared((db, { json }: { json: string }) => ({
    compile: () =>
      sql`insert into ${name} select * from json_populate_recordset(null::${name}, ${json}) ${onConflict}`.compile(db),
  }));
  return async (trx, rows) => {
    if (!isPostgres(trx)) for (const row of rows) await insertOne(trx, row);
    else
      for (let start = 0; start < rows.length; start += ROWS_PER_STATEMENT)
        await insertMany(trx, { json: JSON.stringify(rows.slice(start, start + ROWS_PER_STATEMENT)) });
  };
}

/** The single row from a write with a `returning` clause. */
export function singleRow<Row>([row]: Row[]): Row {
  if (!row) throw new Error('a write returned no row');
  return row;
}
