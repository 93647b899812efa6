import type { Writable } from 'node:stream';
import { sql } from 'kysely';
import { readSealedHashKey } from '../../keyring.js';
import { isPostgres, listColumns } from '../database.js';
import { formatOf } from '../migrate.js';
import { TABLES } from '../schema.js';
import type { Db, Tables } from '../tables.js';
import { type Run, writeBackup } from './file.js';

const ROWS_PER_RUN = 200;

/** Is told how many rows are done, of how many. */
export type Progress = (done: number, total: number) => void;

export const sumOf = (counts: Record<string, number>): number => Object.values(counts).reduce((a, b) => a + b, 0);

async function* rowsInPostgres(trx: Db, table: string): AsyncIterable<Run['rows']> {
  await sql`declare backup no scroll cursor for select * from ${sql.table(table)}`.execute(trx);
  for (;;) {
    const { rows } = await sql<Run['rows'][number]>`fetch ${sql.lit(ROWS_PER_RUN)} from backup`.execute(trx);
    if (!rows.length) break;
    yield rows;
  }
  await sql`close backup`.execute(trx);
}

async function* rowsInSqlite(trx: Db, table: keyof Tables): AsyncIterable<Run['rows']> {
  let rows: Run['rows'] = [];
  for await (const row of trx.selectFrom(table).selectAll().stream()) {
    if (rows.push(row) < ROWS_PER_RUN) continue;
    yield rows;
    rows = [];
  }
  if (rows.length) yield rows;
}

/** Those that the database has, which may be of an older format. */
export async function tablesIn(db: Db): Promise<(keyof Tables)[]> {
  const present = await listColumns(db);
  return TABLES.filter((table) => present.has(table));
}

/** Writes the database as it was at one moment, while servers go on writing. Returns the number of rows. */
export function copyOut(db: Db, to: Writable, progress: Progress): Promise<number> {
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

    async function* runs(): AsyncIterable<Run> {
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
    await writeBackup(to, { format, time, sealed_hash_key, rows: counts }, runs());
    return total;
  });
}
