import {
  type Compilable,
  type CompiledQuery,
  type DialectAdapter,
  type Insertable,
  type QueryResult,
  type Selectable,
  sql,
} from 'kysely';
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
    { query: CompiledQuery<Row>; shape: string; names: (keyof Values | undefined)[] }
  >();
  return (db, values) => {
    const adapter: DialectAdapter & { directDriver?: DirectDriver } = db.getExecutor().adapter;
    const shape = Object.keys(values).join();
    let built = byDatabase.get(adapter);
    if (!built) {
      const marks = Object.fromEntries(Object.keys(values).map((name) => [name, new Placeholder(name)]));
      const query = build(db, marks as Values).compile();
      const names = query.parameters.map((each) => (each instanceof Placeholder ? each.name : undefined));
      built = { query, shape, names };
      byDatabase.set(adapter, built);
    }
    if (shape !== built.shape) throw new Error(`a query that was built for ${built.shape} was given ${shape}`);
    const { query, names } = built;
    const parameters = names.map((name, index) =>
      name === undefined ? query.parameters[index] : (values[name] ?? null),
    );
    return (
      adapter.directDriver?.run(query.sql, parameters, db.isTransaction) ?? db.executeQuery({ ...query, parameters })
    );
  };
}

/** Returns a function that finds a row by a unique column, and converts the row with `read`. */
export function finder<Table extends keyof Tables, Found>(
  table: Table,
  column: keyof Tables[Table] & string,
  read: (row: Selectable<Tables[Table]>) => Found,
): (db: Db, value: string) => Promise<Found | undefined> {
  const query = prepared((db, { value }: { value: string }) => ({
    compile: () =>
      sql<Selectable<Tables[Table]>>`select * from ${sql.table(table)} where ${sql.ref(column)} = ${value}`.compile(db),
  }));
  return async (db, value) => {
    const result = query(db, { value });
    const [row] = (result instanceof Promise ? await result : result).rows;
    return row && read(row);
  };
}

/** Returns a function that inserts a row. Each call must pass the same columns. */
export function inserter<Table extends keyof Tables>(
  table: Table,
): (db: Db, row: Insertable<Tables[Table]>) => Result<unknown> {
  return prepared((db, row: Insertable<Tables[Table]>) => db.insertInto(table).values(row as never));
}

/** The single row from a write with a `returning` clause. */
export function singleRow<Row>([row]: Row[]): Row {
  if (!row) throw new Error('a write returned no row');
  return row;
}
