import { sql } from 'kysely';
import { isPostgres } from './dialect.js';
import type { Db } from './tables.js';

// Locks that last to the end of a transaction. SQLite runs one transaction at a time, so it needs none.

/** For a rule that spans rows, such as "one admin credential must remain". */
export async function advisoryLock(trx: Db, name: string): Promise<void> {
  if (isPostgres(trx)) await sql`select pg_advisory_xact_lock(hashtext(current_schema() || ${name}))`.execute(trx);
}

/** `share` blocks changes to the row. `no key update` is for changing it. `update` also blocks new references to it. */
export async function lockRow(
  trx: Db,
  table: string,
  id: string,
  mode: 'share' | 'no key update' | 'update' = 'no key update',
): Promise<void> {
  if (isPostgres(trx)) await sql`select 1 from ${sql.table(table)} where id = ${id} for ${sql.raw(mode)}`.execute(trx);
}
