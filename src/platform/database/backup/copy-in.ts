import { sql } from 'kysely';
import { isPostgres } from '../dialect.js';
import { RESTORE_BEGUN, recordFact } from '../facts.js';
import { formatOf, migrate } from '../migrate.js';
import type { Db } from '../tables.js';
import { type Progress, sumOf, tablesIn } from './copy-out.js';
import { type Header, readBatches } from './file.js';

/** For a grant whose code was not yet redeemed, because its row does not show the grant's lifetime. */
const DEFAULT_GRANT_LIFETIME = 90 * 86_400_000;

/** Tables without rows count as empty, because an interrupted restore leaves such tables. */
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
  for await (const { rows } of readBatches(path)) {
    done += rows?.length ?? 0;
    progress(done, sumOf(header.rows));
  }
}

/** Loads a backup atomically, in the backup's own format, and then migrates to the latest format. */
export async function restoreBackup(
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
    for await (const { table, rows } of readBatches(path)) {
      await trx
        .insertInto(table as 'facts')
        .values(rows as never[])
        .execute();
      done += rows.length;
      progress(done, sumOf(header.rows));
    }
    // A grant may have been refreshed after the backup, so extend the grant until its client can use it again.
    const lifetime = sql`case when serial = 0 then ${sql.lit(DEFAULT_GRANT_LIFETIME)} else expire_time - last_used_time end`;
    await trx
      .updateTable('grants')
      .set({ expire_time: sql`${lifetime} + ${Date.now()}` })
      .where('expire_time', '>', header.time)
      .execute();
  });
  await migrate(db, masterKey);
  // Until the tables are analyzed, PostgreSQL plans queries as if the tables were empty.
  if (isPostgres(db)) for (const table of await tablesIn(db)) await sql`analyze ${sql.table(table)}`.execute(db);
}
