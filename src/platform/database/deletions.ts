import { setImmediate } from 'node:timers/promises';
import { type RawBuilder, sql } from 'kysely';
import { columnsOf, SCHEMA } from './schema.js';
import type { AnyDb, Db } from './tables.js';

// Deleting 100,000 dependent rows in one statement would block the server for seconds. So the delete of a large object
// only disables and hides the object. Its rows are then deleted in batches, which resume after a crash.

const MAX_AT_ONCE = 500;
const BATCH_SIZE = 250;

/** Newest table first. Tables without ids have only a few rows for each parent, so the cascade deletes those rows. */
function childrenOf(parent: string): [table: string, column: string][] {
  return [...SCHEMA]
    .reverse()
    .filter(([, columns]) => columns.has('id'))
    .flatMap(([table, columns]) =>
      [...columns].flatMap(([column, target]): [string, string][] => (target === parent ? [[table, column]] : [])),
    );
}

async function idsOf(
  db: AnyDb,
  [table, column]: [string, string],
  parentIds: string[],
  limit: number,
): Promise<string[]> {
  const rows = await db.selectFrom(table).select('id').where(column, 'in', parentIds).limit(limit).execute();
  return rows.map(({ id }) => id);
}

/** Stops counting soon after MAX_AT_ONCE. */
async function countDescendants(db: Db, table: string, ids: string[]): Promise<number> {
  let count = 0;
  for (const child of childrenOf(table)) {
    if (count > MAX_AT_ONCE || !ids.length) break;
    const childIds = await idsOf(db, child, ids, MAX_AT_ONCE + 1);
    count += childIds.length + (await countDescendants(db, child[0], childIds));
  }
  return count;
}

/** Deletes a row and its dependent rows. Returns false if the deletion is left to `purgeDeleted`. */
export async function deleteOrSchedule(trx: AnyDb, table: string, id: string): Promise<boolean> {
  if (!columnsOf(table).includes('disabled') || (await countDescendants(trx, table, [id])) <= MAX_AT_ONCE) {
    await trx.deleteFrom(table).where('id', '=', id).execute();
    return true;
  }
  await trx.updateTable(table).set({ disabled: 1 }).where('id', '=', id).execute();
  await trx
    .insertInto('deletions')
    .values({ object_table: table, id })
    .onConflict((conflict) => conflict.doNothing())
    .execute();
  return false;
}

export async function isDeleting(db: Db): Promise<boolean> {
  return Boolean(await db.selectFrom('deletions').select('id').limit(1).executeTakeFirst());
}

/** Hides the rows that wait to be purged: each deleted object, and the rows that refer to it. */
export function isNotDeleted(table: string): RawBuilder<boolean> {
  const links = [['id', table], ...(SCHEMA.get(table) ?? [])].filter(([, target]) => target);
  const conditions = links.map(
    ([column = '', target]) =>
      sql`coalesce(${sql.ref(column)}, '') not in (select id from deletions where object_table = ${target})`,
  );
  return sql`${sql.join(conditions, sql` and `)}`;
}

/** `isPending` guards each batch: once another node has finished, the id may belong to a new object. */
async function deleteDescendants(
  db: AnyDb,
  table: string,
  ids: string[],
  isPending: () => Promise<boolean>,
): Promise<void> {
  for (const child of childrenOf(table)) {
    for (;;) {
      const batch = await idsOf(db, child, ids, BATCH_SIZE);
      if (!batch.length) break;
      await deleteDescendants(db, child[0], batch, isPending);
      if (!(await isPending())) return;
      await db.deleteFrom(child[0]).where('id', 'in', batch).execute();
      await setImmediate();
    }
  }
}

/** Finishes the deletions that `deleteOrSchedule` has begun. Returns whether there were any. */
export async function purgeDeleted(db: Db, signal: AbortSignal): Promise<boolean> {
  const begun = await db.selectFrom('deletions').selectAll().execute();
  for (const { object_table: table, id } of begun) {
    const pending = db.selectFrom('deletions').select('id').where('object_table', '=', table).where('id', '=', id);
    await deleteDescendants(db, table, [id], async () => !signal.aborted && Boolean(await pending.executeTakeFirst()));
    if (signal.aborted) break;
    await db.transaction().execute(async (trx: AnyDb) => {
      const done = trx.deleteFrom('deletions').where('object_table', '=', table).where('id', '=', id);
      if ((await done.executeTakeFirstOrThrow()).numDeletedRows)
        await trx.deleteFrom(table).where('id', '=', id).execute();
    });
  }
  return begun.length > 0;
}
