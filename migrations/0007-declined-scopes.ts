import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .alterTable('consents')
    .addColumn('declined_scopes', 'text', (column) => column.notNull().defaultTo('[]'))
    .execute();
}
