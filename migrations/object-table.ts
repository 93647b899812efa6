import type { Kysely } from 'kysely';

/**
 * The table of an object that `defineEntity` describes. Its fields are JSON in one column.
 * Released migrations call this, so never change it: write another function.
 */
export async function createObjectTable(
  db: Kysely<unknown>,
  name: string,
  parent?: { table: string; column: string },
): Promise<void> {
  let table = db.schema
    .createTable(name)
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('create_time', 'bigint', (column) => column.notNull())
    .addColumn('update_time', 'bigint', (column) => column.notNull())
    .addColumn('disabled', 'integer', (column) => column.notNull())
    .addColumn('search_key', 'text', (column) => column.notNull())
    .addColumn('fields', 'text', (column) => column.notNull());
  if (parent) {
    table = table.addColumn(parent.column, 'text', (column) =>
      column.notNull().references(`${parent.table}.id`).onDelete('cascade'),
    );
  }
  await table.execute();
  const order = [...(parent ? [parent.column] : []), 'create_time', 'id'];
  await db.schema.createIndex(`${name}_by_${order[0]}`).on(name).columns(order).execute();
}
