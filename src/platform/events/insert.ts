import { sql } from 'kysely';
import { isPostgres } from '../database/database.js';
import { prepared } from '../database/prepared.js';
import type { Db } from '../database/tables.js';
import type { EventRow } from './rows.js';

const ROWS_PER_INSERT = 200;

/** A tally that is there already grows. */
const insertion = (db: Db, rows: EventRow | EventRow[]) =>
  db
    .insertInto('events')
    .values(rows)
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ count: sql`events.count + excluded.count` }));

const insertOne = prepared<EventRow>(insertion);

/** A statement costs PostgreSQL a round trip, and SQLite far less than Kysely takes to build one of many rows. */
export async function insertEvents(trx: Db, rows: EventRow[]): Promise<void> {
  if (!isPostgres(trx)) {
    for (const row of rows) await insertOne(trx, row);
    return;
  }
  for (let start = 0; start < rows.length; start += ROWS_PER_INSERT)
    await insertion(trx, rows.slice(start, start + ROWS_PER_INSERT)).execute();
}
