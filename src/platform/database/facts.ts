import { randomText } from '../../core/index.js';
import { prepared } from './prepared.js';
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
const LATEST_OTHER_CHANGE = 'latest_other_change';

/** Tells other nodes about a change. Call this last in a transaction, because all changes lock the same row. */
export const markChanged = (trx: Db): Promise<void> => replaceFact(trx, LATEST_CHANGE, randomText(16));

/** A value that is new after each management change on any node. */
export const latestChange = (db: Db): Promise<string | undefined> => readFact(db, LATEST_CHANGE);

/**
 * Like `markChanged`, for a change that is not a management change, such as a client that updates its registration.
 * Anyone can cause those. They have their own row, so that they cannot delay or interrupt a management change.
 */
export const markCacheStale = (trx: Db): Promise<void> => replaceFact(trx, LATEST_OTHER_CHANGE, randomText(16));

const selectVersions = prepared((db) =>
  db.selectFrom('facts').select('value').where('name', 'in', [LATEST_CHANGE, LATEST_OTHER_CHANGE]).orderBy('name'),
);

/** A value that is new after each change of either kind. */
export async function readCacheVersion(db: Db): Promise<string> {
  return (await selectVersions(db, {})).rows.map(({ value }) => value).join();
}
