import { sql } from 'kysely';
import { z } from 'zod';
import { DAY } from '../../core/fields.js';
import { newOrderedId, withoutSecrets } from '../../core/index.js';
import { withoutUnprintable } from '../../core/text.js';
import { isoTimeOf, named, optionalTime, time } from '../../management/shapes.js';
import { bulkInserter, type Db, type Tables } from '../../platform/database/index.js';
import { BATCH, deleteInBatches } from '../../platform/database/sweep.js';
import type { Attempt } from './send.js';

// The record of each request to a webhook. The API calls one attempt a delivery.

/** For each webhook. */
const MAX_KEPT = 10_000;
const DAYS_KEPT = 30;
const ANSWER_LENGTH = 500;
/** A shorter value in a URL's query is taken for a setting, such as `v=2`. */
const MIN_KEY_LENGTH = 8;

export type Delivery = Tables['webhook_deliveries'];

export const deliveryShape = named(
  'delivery',
  z.looseObject({
    id: z.string(),
    webhook_id: z.string(),
    event_id: z.string().describe("The request's `webhook-id`."),
    event_type: z.string().describe("The event's type, or `login`."),
    outcome: z.enum(['success', 'failure']),
    status: z.int().optional().describe('The HTTP status, if an answer came.'),
    duration_ms: z.int(),
    answer: z.string().optional().describe("The start of the answer's body."),
    error: z.string().optional().describe('Why it failed.'),
    retry_time: time.optional().describe('When the next attempt was planned for.'),
    create_time: time,
  }),
);

export type DeliveryView = z.output<typeof deliveryShape>;

export const deliveryAnswer = z.looseObject({ delivery: deliveryShape });

export function presentDelivery(delivery: Delivery): DeliveryView {
  const { id, webhook_id, event_id, event_type, status, duration_ms, answer, error } = delivery;
  return {
    id,
    webhook_id,
    event_id,
    event_type,
    outcome: error ? 'failure' : 'success',
    status: status ?? undefined,
    duration_ms,
    answer: answer ?? undefined,
    error: error ?? undefined,
    retry_time: optionalTime(delivery.retry_time),
    create_time: isoTimeOf(delivery.create_time),
  };
}

/** A receiver's error page may quote the request's URL. */
function cleaned({ url }: Attempt, text = ''): string | null {
  const { search, searchParams } = new URL(url);
  const asSent = search.split(/[?&]/).map((pair) => pair.replace(/^[^=]*=(?!=*$)/, ''));
  const keys = [...asSent, ...searchParams.values()].filter((each) => each.length >= MIN_KEY_LENGTH);
  const masked = keys.reduce((rest, key) => rest.replaceAll(key, '[hidden]'), text);
  return withoutSecrets(withoutUnprintable(masked).trim(), ANSWER_LENGTH).toWellFormed() || null;
}

export function deliveryOf(webhook_id: string, attempt: Attempt, retryTime?: number): Delivery {
  const { message, status, duration, body, error } = attempt;
  return {
    id: newOrderedId('dlv'),
    create_time: Date.now(),
    webhook_id,
    event_id: message.id,
    event_type: message.payload.type,
    user_id: message.userId ?? null,
    status: status ?? null,
    duration_ms: duration,
    answer: cleaned(attempt, body.toString()),
    error: cleaned(attempt, error),
    retry_time: retryTime ?? null,
  };
}

export const insertDeliveries = bulkInserter('webhook_deliveries', sql``);

const deliveriesOf = (db: Db, webhookId: string) =>
  db.selectFrom('webhook_deliveries').where('webhook_id', '=', webhookId);
const newestOf = (db: Db, webhookId: string) =>
  deliveriesOf(db, webhookId).selectAll().orderBy('create_time', 'desc').orderBy('id', 'desc').limit(1);

export const latestDelivery = (db: Db, webhookId: string): Promise<Delivery | undefined> =>
  newestOf(db, webhookId).executeTakeFirst();

export const latestLogin = (db: Db, webhookId: string): Promise<Delivery | undefined> =>
  newestOf(db, webhookId).where('event_type', '=', 'login').executeTakeFirst();

export async function trimDeliveries(db: Db, webhookId: string, signal: AbortSignal): Promise<void> {
  const firstTooMany = await newestOf(db, webhookId).offset(MAX_KEPT).executeTakeFirst();
  const upTo = Math.max(firstTooMany?.create_time ?? 0, Date.now() - DAYS_KEPT * DAY * 1000);
  const surplus = deliveriesOf(db, webhookId).select('id').where('create_time', '<=', upTo).limit(BATCH);
  await deleteInBatches(db.deleteFrom('webhook_deliveries').where('id', 'in', surplus), signal);
}
