import { type Kysely, sql } from 'kysely';

const PAGE = 1000;

/** Earlier releases told the changed fields only in the message, as "Update user: name, disabled=true". */
async function readChangesFromMessages(db: Kysely<unknown>): Promise<void> {
  for (let after: string | undefined = ''; after !== undefined; ) {
    const { rows }: { rows: { id: string; message: string }[] } = await sql<{ id: string; message: string }>`
      select id, message from events where category = 'changes' and type like '%.update' and id > ${after}
      order by id limit ${PAGE}`.execute(db);
    for (const { id, message } of rows) {
      const listed = message.replace(/^[^:]*/, '').matchAll(/(\w+)(?:=(true|false|null|-?\d+(?![\d.e]))|=[^,]*)?/g);
      const changes = [...listed].map(([, field, value]) => ({ field, value: value && JSON.parse(value) }));
      if (changes.length)
        await sql`update events set changes = ${JSON.stringify(changes)} where id = ${id}`.execute(db);
    }
    after = rows.at(-1)?.id;
  }
}

export async function up(db: Kysely<unknown>): Promise<void> {
  const events = db.schema.alterTable('events');
  await events.renameColumn('shelf', 'category').execute();
  await events.addColumn('object_id', 'text').execute();
  await events.addColumn('changes', 'text').execute();
  await events.addColumn('grant_ended', 'integer', (column) => column.notNull().defaultTo(0)).execute();
  await readChangesFromMessages(db);
  await sql`update events set grant_ended = 1 where hint like 'its grant %'
    or (type = 'user.update' and message like '%disabled=true%')
    or (type = 'connection.update' and (message like '%same_provider=true%' or message like '% file%issuer%'
      or message like '% file%token_url%' or message like '% file%userinfo_url%'))`.execute(db);

  await db.schema
    .createTable('deletions')
    .addColumn('object_table', 'text', (column) => column.notNull())
    .addColumn('id', 'text', (column) => column.notNull())
    .addPrimaryKeyConstraint('deletions_key', ['object_table', 'id'])
    .execute();

  // Only a password user's sub is their id. A lock on all changes used to keep their addresses apart.
  await sql`create unique index users_by_password_email on users (connection_id, email_key)
    where sub = id and email_key <> ''`.execute(db);
  await sql`delete from facts where name = 'lock'`.execute(db);
}
