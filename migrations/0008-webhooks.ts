import { type ColumnDefinitionBuilder, type Kysely, sql } from 'kysely';
import { createObjectTable } from './object-table.js';

const required = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull();
const ownedBy = (table: string) => (column: ColumnDefinitionBuilder) =>
  column.notNull().references(`${table}.id`).onDelete('cascade');

export async function up(db: Kysely<unknown>): Promise<void> {
  const table = (name: string) =>
    db.schema
      .createTable(name)
      .addColumn('id', 'text', (column) => column.notNull().primaryKey())
      .addColumn('create_time', 'bigint', required);

  await createObjectTable(db, 'webhooks');
  await db.schema
    .alterTable('webhooks')
    .addColumn('dropped_count', 'bigint', (column) => column.notNull().defaultTo(0))
    .execute();
  await db.schema.alterTable('webhooks').addColumn('last_drop_time', 'bigint').execute();
  await db.schema.alterTable('webhooks').addColumn('sealed_query', 'text').execute();

  await table('webhook_secrets')
    .addColumn('webhook_id', 'text', ownedBy('webhooks'))
    .addColumn('sealed_secret', 'text', required)
    .addColumn('hash', 'text', required)
    .addColumn('expire_time', 'bigint')
    .execute();
  await sql`create index webhook_secrets_by_webhook_id on webhook_secrets (webhook_id)`.execute(db);

  await table('webhook_deliveries')
    .addColumn('webhook_id', 'text', ownedBy('webhooks'))
    .addColumn('event_id', 'text', required)
    .addColumn('event_type', 'text', required)
    .addColumn('user_id', 'text')
    .addColumn('status', 'integer')
    .addColumn('duration_ms', 'integer', required)
    .addColumn('answer', 'text')
    .addColumn('error', 'text')
    .addColumn('retry_time', 'bigint')
    .execute();
  await sql`create index webhook_deliveries_by_webhook_id on webhook_deliveries (webhook_id, create_time, id)`.execute(
    db,
  );
  await sql`create index webhook_deliveries_by_user_id on webhook_deliveries (user_id) where user_id is not null`.execute(
    db,
  );

  // With a foreign key, each sign-in would lock the webhooks that want its events, and could deadlock with their delete.
  await table('outbox')
    .addColumn('webhook_id', 'text', required)
    .addColumn('event_id', 'text', required)
    .addColumn('due_time', 'bigint', required)
    .addColumn('lease_time', 'bigint', required)
    .addColumn('failures', 'integer', required)
    .addColumn('first_failure_time', 'bigint')
    .execute();
  await sql`create index outbox_by_webhook_id on outbox (webhook_id, due_time, id)`.execute(db);
  await sql`create index outbox_by_event_id on outbox (event_id)`.execute(db);

  await table('hook_subs')
    .addColumn('user_id', 'text', ownedBy('users'))
    .addColumn('resource_id', 'text', ownedBy('resources'))
    .addColumn('sub', 'text', required)
    .execute();
  await sql`create unique index hook_subs_by_user_id on hook_subs (user_id, resource_id)`.execute(db);
  await sql`create index hook_subs_by_resource_id on hook_subs (resource_id)`.execute(db);
  await sql`create index hook_subs_by_sub on hook_subs (sub)`.execute(db);
}
