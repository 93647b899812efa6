import { randomText } from '../../core/ids.js';
import type { Db } from './tables.js';
import { guardOf } from './write-guard.js';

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

const LOCK = 'lock';
/** There from the start of a restore until it commits. */
export const RESTORE_BEGUN = 'restore_begun';
export const LATEST_CHANGE = 'latest_change';

/**
 * Runs a transaction that no other such transaction overlaps, on any node, for rules that span rows.
 * Writing one shared row is the lock that both databases have. Within a transaction, it is part of that one.
 */
export function exclusively<T>(db: Db, work: (trx: Db) => Promise<T>): Promise<T> {
  async function locked(trx: Db): Promise<T> {
    await replaceFact(trx, LOCK, randomText(16));
    return guardOf(db)?.(trx, () => work(trx)) ?? work(trx);
  }
  return db.isTransaction ? locked(db) : db.transaction().execute(locked);
}

/** A value that is new after each management change on any node, even one that died before it recorded the event. */
export async function latestChange(db: Db): Promise<string> {
  const marks = db.selectFrom('facts').select('value').where('name', 'in', [LOCK, LATEST_CHANGE]).orderBy('name');
  return (await marks.execute()).map(({ value }) => value).join();
}
