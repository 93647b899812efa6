import { type Kysely, sql } from 'kysely';

const PAGE = 1000;

/** Calls `visit` for each row of a table of objects. */
async function forEachObject(
  db: Kysely<unknown>,
  table: string,
  visit: (id: string, fields: Record<string, unknown>) => Promise<unknown>,
): Promise<void> {
  for (let after: string | undefined = ''; after !== undefined; ) {
    const { rows }: { rows: { id: string; fields: string }[] } = await sql<{ id: string; fields: string }>`
      select id, fields from ${sql.table(table)} where id > ${after} order by id limit ${PAGE}`.execute(db);
    for (const { id, fields } of rows) await visit(id, JSON.parse(fields));
    after = rows.at(-1)?.id;
  }
}

/** Earlier releases recorded the creator only in an event, which was written right after the row. */
async function addCreators(db: Kysely<unknown>): Promise<void> {
  const creator = (type: string, table: string, clientColumn: string) => sql`(
    select actor_id from events
    where type = ${type} and reason is null and client_id = ${sql.ref(`${table}.${clientColumn}`)}
      and events.create_time - ${sql.ref(`${table}.create_time`)} between 0 and 5000
    order by events.create_time limit 1)`;
  for (const table of ['clients', 'client_secrets'])
    await db.schema.alterTable(table).addColumn('created_by', 'text').execute();
  await sql`update clients set created_by = ${creator('credential.create', 'clients', 'id')}
    where kind = 'credential'`.execute(db);
  await sql`update client_secrets set created_by = ${creator('secret.create', 'client_secrets', 'client_id')}
    where client_id in (select id from clients where kind = 'credential')`.execute(db);
}

async function addResourceConnections(db: Kysely<unknown>): Promise<void> {
  await db.schema
    .createTable('resource_connections')
    .addColumn('resource_id', 'text', (column) => column.notNull().references('resources.id').onDelete('cascade'))
    .addColumn('connection_id', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('resource_connections_key', ['resource_id', 'connection_id'])
    .execute();
  await sql`create index resource_connections_by_connection_id on resource_connections (connection_id)`.execute(db);
  await forEachObject(db, 'resources', async (id, fields) => {
    const named = (fields.connection_ids ?? []) as string[];
    const rows = (named.length ? [...new Set(named)] : ['']).map((connectionId) => sql`(${id}, ${connectionId})`);
    await sql`insert into resource_connections (resource_id, connection_id) values ${sql.join(rows)}`.execute(db);
  });
}

export async function up(db: Kysely<unknown>): Promise<void> {
  await forEachObject(db, 'operators', (id, fields) =>
    sql`update operators set fields = ${JSON.stringify({ ...fields, role: 'admin' })} where id = ${id}`.execute(db),
  );
  await addCreators(db);
  await addResourceConnections(db);
  await db.schema.alterTable('connections').addColumn('secret_refusal', 'text').execute();
  await db.schema.alterTable('events').addColumn('object_name', 'text').execute();
  await sql`create index events_by_deleted_object on events (object_id) where object_name is not null`.execute(db);

  await db.schema
    .createTable('operator_drafts')
    .addColumn('id', 'text', (column) => column.notNull().primaryKey())
    .addColumn('operator_id', 'text', (column) => column.notNull().references('operators.id').onDelete('cascade'))
    .addColumn('sealed_form', 'text', (column) => column.notNull())
    .addColumn('expire_time', 'bigint', (column) => column.notNull())
    .execute();
}
