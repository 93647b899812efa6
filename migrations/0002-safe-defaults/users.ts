import { type ColumnDefinitionBuilder, type Kysely, sql } from 'kysely';

const zeroAtFirst = (column: ColumnDefinitionBuilder): ColumnDefinitionBuilder => column.notNull().defaultTo(0);

/** Users, their grants and their sign-ins. */
export async function migrateUsers(db: Kysely<unknown>): Promise<void> {
  await db.schema.alterTable('flows').addColumn('expected_email', 'text').execute();
  // Who disabled a user was not stored, so it counts as an admin.
  await db.schema.alterTable('users').addColumn('is_disabled_by_bridge', 'integer', zeroAtFirst).execute();

  // Enabling a user must not bring back what they held when they were disabled.
  const disabled = sql`select id from users where disabled = 1`;
  await sql`update passwords set link_hash = null, link_expire_time = null where user_id in (${disabled})`.execute(db);
  await sql`update flows set status = 'cancelled' where user_id in (${disabled})`.execute(db);
  await sql`delete from grants where consent_id in (select id from consents where user_id in (${disabled}))`.execute(
    db,
  );

  // The time of a replaced token's first redemption was not stored. That of its latest one is the nearest.
  await db.schema.alterTable('grants').addColumn('previous_redeem_time', 'bigint', zeroAtFirst).execute();
  await sql`update grants set previous_redeem_time = last_used_time where previous_serial > 0`.execute(db);
}
