import type { Writable } from 'node:stream';
import { sql } from 'kysely';
import { readSealedHashKey } from '../../keyring.js';
import { listColumns } from '../database.js';
import { isPostgres } from '../dialect.js';
import { formatOf } from '../migrate.js';
import { TABLES } from '../schema.js';
import type { Db, Tables } from '../tables.js';
import { type Batch, writeBackup } from './file.js';

const ROWS_PER_BATCH = 200;

/** Reports progress, counted in rows. */
export type Progress = (done: number, total: number) => void;

export const sumOf = (counts: Record<string, number>): number => Object.values(counts).reduce((a, b) => a + b, 0);

async function* rowsInPostgres(trx: Db, table: string): AsyncIterable<Batch['rows']> {
  await sql`declare backup no scroll cursor for select * from ${sql.table(table)}`.execute(trx);
  for (;;) {
    const { rows } = await sql<Batch['rows'][number]>`fetch ${sql.lit(ROWS_PER_BATCH)} from backup`.execute(trx);
    if (!rows.length) break;
    yield rows;
  }
  await sql`close backup`.execute(trx);
}

async function* rowsInSqlite(trx: Db, table: keyof Tables): AsyncIterable<Batch['rows']> {
  let rows: Batch['rows'] = [];
  for await (const row of trx.selectFrom(table).selectAll().stream()) {
    if (rows.push(row) < ROWS_PER_BATCH) continue;
    yield rows;
    rows = [];
  }
  if (rows.length) yield rows;
}

/** The tables that exist in this database, which may have an older format. */
export async function tablesIn(db: Db): Promise<(keyof Tables)[]> {
  const present = await listColumns(db);
  return TABLES.filter((table) => present.has(table));
}

/** Writes a consistent snapshot of the database while servers keep running. Returns the number of rows. */
export function createBackup(db: Db, to: Writable, progress: Progress): Promise<number> {
  return db.transaction().execute(async (trx) => {
    if (isPostgres(trx)) await sql`set transaction isolation level repeatable read read only`.execute(trx);
    const time = Date.now();
    const tables = await tablesIn(trx);
    const counts: Record<string, number> = {};
    for (const table of tables) {
      const counting = trx.selectFrom(table).select(sql<number>`count(*)`.as('count'));
      counts[table] = (await counting.executeTakeFirstOrThrow()).count;
    }
    const total = sumOf(counts);

    async function* batches(): AsyncIterable<Batch> {
      let done = 0;
      for (const table of tables) {
        for await (const rows of isPostgres(trx) ? rowsInPostgres(trx, table) : rowsInSqlite(trx, table)) {
          yield { table, rows };
          done += rows.length;
          progress(done, total);
        }
      }
    }
    const [format = '', sealed_hash_key = ''] = [await formatOf(trx), await readSealedHashKey(trx)];
    await writeBackup(to, { format, time, sealed_hash_key, rows: counts }, batches());
    return total;
  });
}
