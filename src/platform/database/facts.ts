import { randomText } from '../../core/ids.js';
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

/** There from the start of a restore until it commits. */
export const RESTORE_BEGUN = 'restore_begun';
const LATEST_CHANGE = 'latest_change';

/** Tells the other nodes of a change. Make it a transaction's last write: all changes share this row's lock. */
export const markChanged = (trx: Db): Promise<void> => replaceFact(trx, LATEST_CHANGE, randomText(16));

/** A value that is new after each management change on any node. */
export const latestChange = (db: Db): Promise<string | undefined> => readFact(db, LATEST_CHANGE);
