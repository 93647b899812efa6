import type { Db } from './tables.js';

export async function readFact(db: Db, name: string): Promise<string | undefined> {
  return (await db.selectFrom('facts').select('value').where('name', '=', name).executeTakeFirst())?.value;
}

/** Writes a value unless the name has one, and says whether it did. */
export async function recordFact(db: Db, name: string, value: string): Promise<boolean> {
  const result = await db
    .insertInto('facts')
    .values({ name, value })
    .onConflict((conflict) => conflict.column('name').doNothing())
    .executeTakeFirst();
  return result.numInsertedOrUpdatedRows === 1n;
}

export async function replaceFact(db: Db, name: string, value: string): Promise<void> {
  await db
    .insertInto('facts')
    .values({ name, value })
    .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
    .execute();
}

/**
 * Runs a transaction that no other such transaction overlaps, on any node, for rules that span rows.
 * Writing one shared row is the lock that both databases have.
 */
export function exclusively<T>(db: Db, work: (trx: Db) => Promise<T>): Promise<T> {
  return db.transaction().execute(async (trx) => {
    await replaceFact(trx, 'lock', '');
    return work(trx);
  });
}
