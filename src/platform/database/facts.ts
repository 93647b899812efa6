import { randomText } from '../../core/index.js';
import type { Db } from './tables.js';

export async function readFact(db: Db, name: string): Promise<string | undefined> {
  return (await db.selectFrom('facts').select('value').where('name', '=', name).executeTakeFirst())?.value;
}

/** Writes a value unless the name already has a value. Returns true if the value was written. */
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

/** This fact exists from the start of a restore until the restore commits. */
export const RESTORE_BEGUN = 'restore_begun';
const LATEST_CHANGE = 'latest_change';

/** Tells other nodes about a change. Call this last in a transaction, because all changes lock the same row. */
export const markChanged = (trx: Db): Promise<void> => replaceFact(trx, LATEST_CHANGE, randomText(16));

/** A value that is new after each management change on any node. */
export const latestChange = (db: Db): Promise<string | undefined> => readFact(db, LATEST_CHANGE);
