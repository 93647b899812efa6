import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { DAY } from '../../core/fields.js';
import { countOf } from '../../management/paging.js';
import { isPostgres } from '../../platform/database/dialect.js';
import { bulkInserter, type Db, prepared, type Tables } from '../../platform/database/index.js';
import { BATCH, deleteInBatches } from '../../platform/database/sweep.js';

// The queue of events that webhooks have yet to receive. A row is deleted only once its event was delivered or dropped.

/** For each webhook. It is above the most changes that one configuration file can make. */
export const MAX_BACKLOG = 200_000;
/** Milliseconds that a receiver has to answer an event. */
export const EVENT_TIMEOUT = 10_000;
/** If a node dies while it sends an event, the event is sent again after this many milliseconds. */
const LEASE = EVENT_TIMEOUT + 5000;
/** Seconds before each retry. Later retries wait for MAX_DELAY. */
const DELAYS = [5, 30, 120, 600, 1800, 3600, 7200];
const MAX_DELAY = 3 * 3600;
/** An event that has failed this often is itself the problem, so a recovery of its receiver does not bring it forward. */
const MAX_EARLY_FAILURES = 20;

export type OutboxRow = Tables['outbox'];

const rowId = (webhookId: string, eventId: string): string => `${eventId} ${webhookId}`;
const insertRows = bulkInserter('outbox', sql`on conflict (id) do nothing`);

export function enqueue(trx: Db, webhook_id: string, eventIds: string[]): Promise<void> {
  const now = Date.now();
  const fresh = { create_time: now, webhook_id, due_time: now, lease_time: 0, failures: 0, first_failure_time: null };
  return insertRows(
    trx,
    eventIds.map((event_id) => ({ id: rowId(webhook_id, event_id), event_id, ...fresh })),
  );
}

const backlogOf = (db: Db, webhookId: string) =>
  db.selectFrom('outbox').select('id').where('webhook_id', '=', webhookId);
const dueAt = (db: Db, webhookId: string, now: number) =>
  backlogOf(db, webhookId)
    .where('due_time', '<=', now)
    .where('lease_time', '<=', now)
    .orderBy('due_time')
    .orderBy('id');
const selectDue = prepared((db, { id, now }: { id: string; now: number }) => dueAt(db, id, now).limit(1));

/** Takes the oldest events that are due, so that no other node sends them meanwhile. */
export async function claimDue(db: Db, webhookId: string, limit: number): Promise<OutboxRow[]> {
  const now = Date.now();
  // On SQLite even a write that changes nothing takes its turn in a commit.
  if (!(await selectDue(db, { id: webhookId, now })).rows.length) return [];
  const due = dueAt(db, webhookId, now).limit(limit);
  const rows = await db
    .updateTable('outbox')
    .set({ lease_time: now + LEASE })
    .where(isPostgres(db) ? sql<boolean>`id = any(array${due.forUpdate().skipLocked()})` : sql<boolean>`id in ${due}`)
    .returningAll()
    .execute();
  return rows.sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** Gives claimed events back, so that they can be sent at once. */
export async function release(db: Db, rows: OutboxRow[]): Promise<void> {
  const ids = rows.map(({ id }) => id);
  if (ids.length) await db.updateTable('outbox').set({ lease_time: 0 }).where('id', 'in', ids).execute();
}

export async function dequeue(trx: Db, webhookId: string, eventIds: string[]): Promise<void> {
  const ids = eventIds.map((eventId) => rowId(webhookId, eventId));
  if (ids.length) await trx.deleteFrom('outbox').where('id', 'in', ids).execute();
}

/** Returns the time of the retry, or undefined if the event has been failing for a day. `minDelay` is in seconds. */
export async function scheduleRetry(
  trx: Db,
  { id, failures, first_failure_time }: OutboxRow,
  sentTime: number,
  minDelay = 0,
): Promise<number | undefined> {
  if (first_failure_time && sentTime - first_failure_time >= DAY * 1000) return undefined;
  // Jitter keeps the events that failed together from coming back together.
  const delay = (DELAYS[failures] ?? MAX_DELAY) * (1 + Math.random() / 10);
  const due_time = Math.round(Math.max(sentTime + delay * 1000, Date.now() + Math.min(minDelay, MAX_DELAY) * 1000));
  await trx
    .updateTable('outbox')
    .set({ due_time, lease_time: 0, failures: failures + 1, first_failure_time: first_failure_time ?? sentTime })
    .where('id', '=', id)
    .execute();
  return due_time;
}

/** For a receiver that works again: its events need not wait for hours. */
export async function bringRetriesForward(db: Db, webhookId: string): Promise<void> {
  const soon = Date.now() + 5000;
  const waiting = backlogOf(db, webhookId).where('due_time', '>', soon).where('failures', '<', MAX_EARLY_FAILURES);
  const update = db.updateTable('outbox').set({ due_time: soon }).where('id', 'in', waiting.limit(BATCH));
  while ((await update.executeTakeFirstOrThrow()).numUpdatedRows === BigInt(BATCH)) await setImmediate();
}

export const countBacklog = (db: Db, webhookId: string): Promise<number> => countOf(backlogOf(db, webhookId));

export const countAwaitingRetry = (db: Db, webhookId: string): Promise<number> =>
  countOf(backlogOf(db, webhookId).where('due_time', '>', Date.now()).where('failures', '>', 0));

/** Deletes the oldest events of a backlog that is over the limit, and returns how many. */
export async function dropSurplus(db: Db, webhookId: string, signal: AbortSignal): Promise<number> {
  if ((await countBacklog(db, webhookId)) <= MAX_BACKLOG) return 0;
  // The id begins with the event's id, which begins with the time. `|| ''` makes the planner walk that index.
  const byAge = db.selectFrom('outbox').select('id').where(sql`webhook_id || ''`, '=', webhookId);
  const last = await byAge.orderBy('id', 'desc').limit(1).offset(MAX_BACKLOG).executeTakeFirst();
  const surplus = byAge.where('id', '<=', last?.id ?? '').limit(BATCH);
  return deleteInBatches(db.deleteFrom('outbox').where('id', 'in', surplus), signal);
}

/** The outbox has no foreign key, so a deleted webhook's rows are deleted here. */
export async function deleteOrphans(db: Db, signal: AbortSignal): Promise<void> {
  const after = (id: string) =>
    db.selectFrom('outbox').select('webhook_id').where('webhook_id', '>', id).orderBy('webhook_id').limit(1);
  for (let row = await after('').executeTakeFirst(); row; row = await after(row.webhook_id).executeTakeFirst()) {
    const isDeleted = sql<boolean>`not exists (select 1 from webhooks where id = ${row.webhook_id})`;
    const orphans = backlogOf(db, row.webhook_id).where(isDeleted).limit(BATCH);
    await deleteInBatches(db.deleteFrom('outbox').where('id', 'in', orphans), signal);
  }
}

/** For a new webhook, which may have the id of one that was deleted a moment ago. */
export async function clearBacklog(trx: Db, webhookId: string): Promise<void> {
  await trx.deleteFrom('outbox').where('webhook_id', '=', webhookId).execute();
}
