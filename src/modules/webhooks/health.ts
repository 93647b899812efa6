import { DAY } from '../../core/fields.js';
import { counted, type Message, msg, type Text } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { utc } from '../../core/phrases.js';
import type { Problem } from '../../management/entity.js';
import type { Db } from '../../platform/database/index.js';
import { type Delivery, latestDelivery, latestLogin } from './delivery-log.js';
import { countAwaitingRetry, countBacklog } from './outbox.js';
import { coversResource, type Webhook } from './webhooks.js';

// What the operator is told about a webhook: whether it works, and what a change to it would break.

/** Milliseconds. Long enough for a weekend. */
const DROP_WARNING_TIME = 3 * DAY * 1000;

/** The receiver answered with a 2xx, and what it said could not be used. */
const isAboutAnswer = ({ error, status }: Delivery): boolean => error !== null && status !== null && status < 300;

/** The listed resources that have been deleted. */
export async function deletedResources(db: Db, { fields: { resource_ids } }: Webhook): Promise<string[]> {
  if (!resource_ids.length) return [];
  const rows = await db.selectFrom('resources').select('id').where('id', 'in', resource_ids).execute();
  const existing = rows.map(({ id }) => id);
  return without(resource_ids, existing);
}

async function failureOf(db: Db, { id, fields }: Webhook): Promise<Message | undefined> {
  const subject = { type: 'webhook', id };
  const test = { purpose: 'once it is fixed', command: ['webhooks', 'test', id] };
  const failed = ({ create_time, error }: Delivery, effect: string): Message =>
    msg`${subject} failed at ${utc(create_time)}: ${error ?? ''}${effect}`;
  const latest = await latestDelivery(db, id);
  if (fields.type === 'login') {
    const effect = '. Users who need it cannot sign in while it fails';
    if (latest?.error && !isAboutAnswer(latest)) return failed(latest, effect).with(test);
    // A test shows that the hook can be reached, and not that it answers a sign-in correctly.
    const login = await latestLogin(db, id);
    return login && isAboutAnswer(login) ? failed(login, `${effect}. Fix it, and then try a sign-in`) : undefined;
  }
  if (latest?.error) {
    const backlog = await countBacklog(db, id);
    return failed(latest, backlog ? `. Its backlog is ${counted(backlog, 'event')}` : '').with(test);
  }
  const waiting = await countAwaitingRetry(db, id);
  if (!waiting) return undefined;
  return msg`${subject} has refused ${counted(waiting, 'event')}, which Postern will send again`.with(test);
}

export async function webhookProblems(db: Db, webhook: Webhook): Promise<Problem[]> {
  const { id, fields, droppedCount, lastDropTime } = webhook;
  const subject = { type: 'webhook', id };
  const failure = await failureOf(db, webhook);
  const problems: Problem[] = failure ? [{ summary: 'Failing', message: failure }] : [];
  if (lastDropTime && Date.now() - lastDropTime < DROP_WARNING_TIME) {
    const message = msg`${subject} will never get ${counted(droppedCount, 'event')} that Postern dropped, most recently at ${utc(lastDropTime)}. Postern drops an event after a day of failures, or when the backlog is full`;
    problems.push({
      summary: 'Dropped events',
      message: message.with({ purpose: 'to catch up', command: ['events'] }),
    });
  }
  if (fields.resource_ids.length && (await deletedResources(db, webhook)).length === fields.resource_ids.length) {
    const message = msg`${subject} is never called, because all of its resources have been deleted`;
    problems.push({ summary: 'Not used', message: message.with({ command: ['webhooks', 'delete', id] }) });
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
