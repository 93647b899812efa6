import { DAY } from '../../core/fields.js';
import { counted, msg, type Text } from '../../core/index.js';
import { utc } from '../../core/phrases.js';
import type { Problem } from '../../management/entity.js';
import type { Db } from '../../platform/database/index.js';
import { latestDelivery } from './delivery-log.js';
import { countAwaitingRetry, countBacklog } from './outbox.js';
import { coversResource, type Webhook } from './webhooks.js';

// What the operator is told about a webhook: whether it works, and what a change to it would break.

/** Milliseconds. Long enough for a weekend. */
const DROP_WARNING_TIME = 3 * DAY * 1000;

export async function dropsOf(db: Db, id: string): Promise<{ count: number; lastTime: number | undefined }> {
  const row = await db.selectFrom('webhooks').selectAll().where('id', '=', id).executeTakeFirst();
  return { count: row?.dropped_count ?? 0, lastTime: row?.last_drop_time ?? undefined };
}

async function failureOf(db: Db, { id, fields }: Webhook): Promise<string | undefined> {
  const latest = await latestDelivery(db, id);
  if (latest?.error) {
    const effect =
      fields.type === 'login'
        ? 'Users who need it cannot sign in while it fails'
        : `Its backlog is ${counted(await countBacklog(db, id), 'event')}`;
    return `failed at ${utc(latest.create_time)}: ${latest.error}. ${effect}`;
  }
  const waiting = await countAwaitingRetry(db, id);
  return waiting ? `has refused ${counted(waiting, 'event')}, which Postern will send again` : undefined;
}

export async function webhookProblems(db: Db, webhook: Webhook): Promise<Problem[]> {
  const { id } = webhook;
  const subject = { type: 'webhook', id };
  const [failure, { count, lastTime = 0 }] = [await failureOf(db, webhook), await dropsOf(db, id)];
  const problems: Problem[] = [];
  if (failure) {
    const remedy = { purpose: 'once it is fixed', command: ['webhooks', 'test', id] };
    problems.push({ summary: 'Failing', message: msg`${subject} ${failure}`.with(remedy) });
  }
  if (Date.now() - lastTime < DROP_WARNING_TIME) {
    const message = msg`${subject} has missed ${counted(count, 'event')} for good, most recently at ${utc(lastTime)}. Postern drops an event after a day of failures, or when the backlog is full`;
    problems.push({
      summary: 'Dropped events',
      message: message.with({ purpose: 'to catch up', command: ['events'] }),
    });
  }
  return problems;
}

/** A delete has no `after`. */
export async function webhookEffects(db: Db, before: Webhook, after: Webhook | undefined): Promise<Text[]> {
  if (before.fields.type === 'events') {
    const backlog = after ? 0 : await countBacklog(db, before.id);
    if (backlog) return [`it will never get its backlog of ${counted(backlog, 'event')}`];
    return after?.disabled && !before.disabled ? ['it will never get the events that happen while it is disabled'] : [];
  }
  const had = before.fields.resource_ids;
  const isKept = (id: string | null): boolean => after?.disabled === false && coversResource(after.fields, id);
  if (before.disabled || (had.length ? had : [null]).every(isKept)) return [];
  return [
    "where this login hook no longer applies, users sign in without your backend's check, and their tokens have Postern's id as sub",
  ];
}
