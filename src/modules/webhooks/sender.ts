import { sql } from 'kysely';
import type { Logger } from 'pino';
import type { Db, Store } from '../../platform/database/index.js';
import type { EventView } from '../events/index.js';
import { type Delivery, deliveryOf, insertDeliveries, latestDelivery } from './delivery-log.js';
import { bringRetriesForward, dequeue, EVENT_TIMEOUT, type OutboxRow, scheduleRetry } from './outbox.js';
import { signingSecrets } from './secrets.js';
import { type Attempt, type Destination, type OutgoingMessage, send } from './send.js';
import { holdWebhook, urlQuery, type Webhook } from './webhooks.js';

/** Milliseconds. A user is waiting. */
const LOGIN_TIMEOUT = 5000;

export function messageOf(event: EventView): OutgoingMessage {
  return { id: event.id, payload: { type: event.type, timestamp: event.time, data: event }, userId: event.user_id };
}

/** An attempt, with its row in the outbox if the dispatcher made it. Only such an attempt is retried. */
export type FinishedAttempt = Attempt & { row?: OutboxRow };

/** Records what came of each request to a webhook: in the database, in the log and in the metrics. */
export class WebhookSender {
  /** Since this process started. */
  readonly counts = { events: { success: 0, failure: 0 }, login: { success: 0, failure: 0 }, dropped: 0 };
  readonly #store: Store;
  readonly #log: Logger;

  constructor(store: Store, log: Logger) {
    this.#store = store;
    this.#log = log;
  }

  async destinationOf(webhook: Webhook): Promise<Destination> {
    return {
      url: await urlQuery.unseal(this.#store, webhook, webhook.fields.url),
      secrets: await signingSecrets(this.#store, webhook.id),
      timeout: webhook.fields.type === 'login' ? LOGIN_TIMEOUT : EVENT_TIMEOUT,
    };
  }

  /** For an operator's Test and Retry: sends one event at once. */
  async sendNow(webhook: Webhook, event: EventView): Promise<Delivery> {
    const attempt = await send(await this.destinationOf(webhook), messageOf(event));
    return (await this.record(webhook, [attempt]))[0] as Delivery;
  }

  /** Stores the attempts, and takes the events that were delivered out of the outbox. */
  async record({ id, fields }: Webhook, attempts: FinishedAttempt[]): Promise<Delivery[]> {
    const { db } = this.#store;
    const wasFailing = Boolean((await latestDelivery(db, id))?.error);
    const expired: string[] = [];
    const delivered = attempts.flatMap(({ error, message }) => (error ? [] : message.id));
    const deliveries = await db.transaction().execute(async (trx) => {
      const [exists, rows] = [await holdWebhook(trx, id), [] as Delivery[]];
      for (const attempt of attempts) {
        const { error, row, sentTime, retryAfter } = attempt;
        const retryTime = error && row ? await scheduleRetry(trx, row, sentTime, retryAfter) : undefined;
        if (error && row && !retryTime) expired.push(row.event_id);
        rows.push(deliveryOf(id, attempt, retryTime));
      }
      await dequeue(trx, id, [...delivered, ...expired]);
      if (exists) await insertDeliveries(trx, rows);
      await this.recordDrop(trx, id, expired.length, 'they failed for a day');
      return rows;
    });

    this.counts[fields.type].success += delivered.length;
    this.counts[fields.type].failure += attempts.length - delivered.length;
    const cause = deliveries.find(({ error }) => error)?.error;
    if (cause && !wasFailing) this.#log.warn({ webhook_id: id, cause }, 'a webhook is failing');
    if (!cause && wasFailing) this.#log.info({ webhook_id: id }, 'a webhook works again');
    const isByOperator = fields.type === 'events' && !attempts[0]?.row;
    if (delivered.length && (wasFailing || isByOperator) && !attempts.some(({ retryAfter }) => retryAfter))
      await bringRetriesForward(db, id);
    return deliveries;
  }

  async recordDrop(db: Db, webhookId: string, count: number, cause: string): Promise<void> {
    if (!count) return;
    this.counts.dropped += count;
    this.#log.warn({ webhook_id: webhookId, count, cause }, 'dropped events that a webhook has not received');
    await db
      .updateTable('webhooks')
      .set({ dropped_count: sql`dropped_count + ${count}`, last_drop_time: Date.now() })
      .where('id', '=', webhookId)
      .execute();
  }
}
