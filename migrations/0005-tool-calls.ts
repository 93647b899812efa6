import { type Kysely, sql } from 'kysely';

const OPTIONAL = [
  'flow_id',
  'resource_id',
  'client_id',
  'user_id',
  'connection_id',
  'organization_id',
  'tool',
  'address',
  'user_agent',
];

export async function up(db: Kysely<unknown>): Promise<void> {
  // Whether a code is used up shows in its grant's serial.
  await db.schema.alterTable('provider_records').dropColumn('consume_time').execute();
  await db.schema.alterTable('provider_records').addColumn('grant_id', 'text').execute();

  // Most events have no reason, and need not be in this index.
  await sql`drop index events_by_reason`.execute(db);
  await sql`create index events_by_reason on events (reason, create_time, id) where reason is not null`.execute(db);

  const table = db.schema
    .createTable('tool_calls')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('create_time', 'bigint', (column) => column.notNull())
    .addColumn('message', 'text', (column) => column.notNull())
    .addColumn('duration_ms', 'integer');
  await OPTIONAL.reduce((builder, name) => builder.addColumn(name, 'text'), table).execute();

  const columns = sql.join(['id', 'create_time', 'message', 'duration_ms', ...OPTIONAL].map(sql.ref));
  const answered = sql`events where category = 'calls' and reason is null`;
  await sql`insert into tool_calls (${columns}) select ${columns} from ${answered}`.execute(db);
  await sql`delete from ${answered}`.execute(db);

  await sql`create index tool_calls_by_create_time on tool_calls (create_time, id)`.execute(db);
  for (const column of ['flow_id', 'user_id']) {
    const index = db.schema.createIndex(`tool_calls_by_${column}`).on('tool_calls');
    await index.columns([column, 'create_time']).where(sql.ref(column), 'is not', null).execute();
  }
}
