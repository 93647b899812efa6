import { sql } from 'kysely';
import type { AnyDb, Db } from '../database/index.js';
import { deleteInBatches } from '../database/sweep.js';

/**
 * Each category has its own row limit, so that a flood evicts only events of the same category. In order: management
 * changes, actions of known users and credentials, failed tool calls, machine tokens, anonymous requests.
 */
export const CATEGORIES = ['changes', 'known', 'calls', 'tallies', 'anonymous'] as const;
export type Category = (typeof CATEGORIES)[number];

export interface Retention {
  eventDays: number;
  /** For each category. */
  eventRows: number;
}

/** A batch rewrites most pages of some indexes, whatever its size. So a few large batches cost less than many small ones. */
const TRIM_BATCH = 4000;
const DAY = 86_400_000;
const MIN_DAYS_OF_CHANGES = 365;

/**
 * Deletes the events of a category that are too old or too many, unless a webhook still waits for them.
 * Returns the time up to which it has looked. Pass that as `since`, and the events that were kept are not read again.
 */
export async function trimCategory(
  db: AnyDb,
  category: Category | 'tool_calls',
  retention: Retention,
  { signal, since = 0 }: { signal?: AbortSignal; since?: number },
): Promise<number> {
  const days = category === 'changes' ? Math.max(retention.eventDays, MIN_DAYS_OF_CHANGES) : retention.eventDays;
  const table = category === 'tool_calls' ? category : 'events';
  const events = db.selectFrom(table).$if(table === 'events', (all) => all.where('category', '=', category));
  const firstTooMany = await events
    .select(['create_time', 'id'])
    .orderBy('create_time', 'desc')
    .orderBy('id', 'desc')
    .limit(1)
    .offset(retention.eventRows)
    .executeTakeFirst();

  const tooOld = { create_time: Date.now() - days * DAY, id: '' };
  const last = firstTooMany && firstTooMany.create_time >= tooOld.create_time ? firstTooMany : tooOld;
  const surplus = events
    .select('id')
    .where('create_time', '>=', since)
    .where(sql<boolean>`(create_time, id) <= (${last.create_time}, ${last.id})`)
    .where(sql<boolean>`not exists (select 1 from outbox where event_id = ${sql.table(table)}.id)`)
    .limit(TRIM_BATCH);
  await deleteInBatches(db.deleteFrom(table).where('id', 'in', surplus), signal, TRIM_BATCH);
  return last.create_time;
}

/** Erases IP addresses, user agents, hints (which may name roles) and what webhooks answered about a user. */
export async function eraseUser(db: Db, userId: string): Promise<void> {
  const flows = db.selectFrom('events').select('flow_id').where('user_id', '=', userId);
  await db
    .updateTable('events')
    .set({ address: null, user_agent: null, hint: null })
    .where('actor_id', 'is', null)
    .where((row) => row.or([row('user_id', '=', userId), row('flow_id', 'in', flows)]))
    .execute();
  await db
    .updateTable('events')
    .set({ message: "the login hook's answer was erased with the user" })
    .where('user_id', '=', userId)
    .where(sql<boolean>`coalesce(reason, type) in ('login.hook', 'login_denied')`)
    .execute();
  await db.updateTable('webhook_deliveries').set({ answer: null }).where('user_id', '=', userId).execute();
  await db.updateTable('tool_calls').set({ address: null, user_agent: null }).where('user_id', '=', userId).execute();
}
