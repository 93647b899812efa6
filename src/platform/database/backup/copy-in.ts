import { sql } from 'kysely';
import { isPostgres } from '../database.js';
import { RESTORE_BEGUN, recordFact } from '../facts.js';
import { formatOf, migrate } from '../migrate.js';
import type { Db } from '../tables.js';
import { type Progress, sumOf, tablesIn } from './copy-out.js';
import { type Header, readRuns } from './file.js';

/** For a grant whose code was still unused, and whose row does not yet say how long it would last. */
const USUAL_GRANT_LIFE = 90 * 86_400_000;

/** Tables without rows count as empty, since that is what a restore leaves if it is cut off. */
export async function isEmpty(db: Db, header: Header): Promise<boolean> {
  if (((await formatOf(db)) ?? header.format) !== header.format) return false;
  for (const table of await tablesIn(db)) {
    const rows: { name?: string }[] = await db.selectFrom(table).selectAll().limit(2).execute();
    if (rows.some(({ name }) => name !== RESTORE_BEGUN)) return false;
  }
  return true;
}

/** Reads the whole file, and throws if it is damaged. */
export async function checkBackup(path: string, header: Header, progress: Progress): Promise<void> {
  let done = 0;
  for await (const { rows } of readRuns(path)) {
    done += rows?.length ?? 0;
    progress(done, sumOf(header.rows));
  }
}

/** Loads all of a backup or none of it, in the format that it has, and then migrates. */
export async function copyIn(
  db: Db,
  masterKey: Uint8Array,
  path: string,
  header: Header,
  progress: Progress,
): Promise<void> {
  await migrate(db, masterKey, header.format);
  await recordFact(db, RESTORE_BEGUN, '');
  await db.transaction().execute(async (trx) => {
    await trx.deleteFrom('facts').where('name', '=', RESTORE_BEGUN).execute();
    let done = 0;
    for await (const { table, rows } of readRuns(path)) {
      await trx
        .insertInto(table as 'facts')
        .values(rows as never[])
        .execute();
      done += rows.length;
      progress(done, sumOf(header.rows));
    }
    // A grant may have been refreshed just now, and must not be swept before its client can show that.
    const life = sql`case when serial = 0 then ${sql.lit(USUAL_GRANT_LIFE)} else expire_time - last_used_time end`;
    await trx
      .updateTable('grants')
      .set({ expire_time: sql`${life} + ${Date.now()}` })
      .where('expire_time', '>', header.time)
      .execute();
  });
  await migrate(db, masterKey);
  // Until it has looked at the new rows, PostgreSQL plans as for empty tables.
  if (isPostgres(db)) for (const table of await tablesIn(db)) await sql`analyze ${sql.table(table)}`.execute(db);
}
