import { sql } from 'kysely';
import { HASH_KEY, reseal } from '../keyring.js';
import { isPostgres } from './dialect.js';
import { replaceFact } from './facts.js';
import { columnsOf, TABLES } from './schema.js';
import type { Db } from './tables.js';

const ROWS_PER_READ = 500;

async function rewrite(
  trx: Db,
  table: string,
  column: string,
  change: (value: string) => Promise<string>,
): Promise<void> {
  const [from, value] = [sql.table(table), sql.ref(column)];
  for (let after: string | undefined = ''; after !== undefined; ) {
    const { rows }: { rows: { id: string; value: string }[] } = await sql<{ id: string; value: string }>`
      select id, ${value} as value from ${from} where ${value} is not null and id > ${after}
      order by id limit ${ROWS_PER_READ}`.execute(trx);
    for (const row of rows) {
      const changed = await change(row.value).catch((cause: unknown) => {
        throw new Error(`${column} of ${row.id} in ${table} is damaged, so the key stays as it was`, { cause });
      });
      await sql`update ${from} set ${value} = ${changed} where id = ${row.id}`.execute(trx);
    }
    after = rows.at(-1)?.id;
  }
}

/** Re-encrypts everything with a new master key, in one transaction. No other process may have the database open. */
export async function resealAll(trx: Db, sealedHashKey: string, from: Uint8Array, to: Uint8Array): Promise<void> {
  const reencrypt = (sealed: string): Promise<string> => reseal(sealed, from, to);
  await replaceFact(trx, HASH_KEY, await reencrypt(sealedHashKey));
  for (const table of TABLES)
    for (const column of columnsOf(table))
      if (column.startsWith('sealed_')) await rewrite(trx, table, column, reencrypt);
  // A sign-in holds the provider's tokens until its grant is made.
  await rewrite(trx, 'flows', 'sign_in', async (json) => {
    const signIn: { sealedTokens?: string } = JSON.parse(json);
    return JSON.stringify({ ...signIn, sealedTokens: signIn.sealedTokens && (await reencrypt(signIn.sealedTokens)) });
  });
}

/** SQLite keeps overwritten data in its free pages, and in its write-ahead log until the log is truncated. */
export async function wipeFreePages(db: Db): Promise<void> {
  if (isPostgres(db)) return;
  await sql`vacuum`.execute(db);
  await sql`pragma wal_checkpoint(truncate)`.execute(db);
}
