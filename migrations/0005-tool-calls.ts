import type { Kysely } from 'kysely';

export async function up(db: Kysely<unknown>): Promise<void> {
  // Whether a code is used up shows in its grant's serial.
  await db.schema.alterTable('provider_records').dropColumn('consume_time').execute();
  await db.schema.alterTable('provider_records').addColumn('grant_id', 'text').execute();
}
