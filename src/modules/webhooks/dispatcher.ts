import type { Logger } from 'pino';
import { counted } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';
import { logJobFailure } from '../../platform/jobs.js';
import { findEvents } from '../events/index.js';
import { trimDeliveries } from './delivery-log.js';
import { claimDue, deleteOrphans, dequeue, dropSurplus, MAX_BACKLOG, type OutboxRow, release } from './outbox.js';
import { send } from './send.js';
import { type FinishedAttempt, messageOf, type WebhookSender } from './sender.js';
import type { Subscriptions } from './subscriptions.js';
import { findWebhook, type Webhook } from './webhooks.js';

/** Milliseconds between two looks at the outbox. */
export const POLL_INTERVAL = 500;
/** The requests that one node has open to one webhook. */
const CONCURRENCY = 16;
/** Milliseconds that open requests get to finish when the server stops. */
const GRACE = 1000;

/** Sends the outbox. Each webhook has a loop of its own, so a slow receiver delays no other. */
export class Dispatcher {
  readonly #db: Db;
  readonly #log: Logger;
  readonly #subscriptions: Subscriptions;
  readonly #sender: WebhookSender;
  readonly #loops = new Map<string, Promise<void>>();
  readonly #batches = new Set<AbortController>();
  #isClosed = false;

  constructor(db: Db, log: Logger, subscriptions: Subscriptions, sender: WebhookSender) {
    this.#db = db;
    this.#log = log;
    this.#subscriptions = subscriptions;
    this.#sender = sender;
  }

  /** Starts a loop for each webhook that has none, and does not wait for the loops. */
  async poll(): Promise<void> {
    for (const webhook of await this.#subscriptions.load(this.#db)) {
      const { id } = webhook;
      if (this.#loops.has(id) || this.#isClosed) continue;
      const loop = this.#drain(webhook)
        .catch((error: unknown) => logJobFailure(this.#log, 'sending to a webhook', error))
        .finally(() => this.#loops.delete(id));
      this.#loops.set(id, loop);
    }
  }

  /** Holds each backlog, and each list of deliveries, to its limit. */
  async trim(signal: AbortSignal): Promise<void> {
    await deleteOrphans(this.#db, signal);
    for (const { id } of await this.#db.selectFrom('webhooks').select('id').execute()) {
      const count = await dropSurplus(this.#db, id, signal);
      await this.#sender.recordDrop(this.#db, id, count, `the backlog was over ${counted(MAX_BACKLOG, 'event')}`);
      await trimDeliveries(this.#db, id, signal);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const timer = setTimeout(() => {
      for (const batch of this.#batches) batch.abort();
    }, GRACE);
    await Promise.all(this.#loops.values());
    clearTimeout(timer);
  }

  /** Ends when nothing is due, or when a whole batch fails. So a receiver that is down gets one batch for each poll. */
  async #drain(first: Webhook): Promise<void> {
    let webhook: Webhook | undefined = first;
    while (webhook && !webhook.disabled && !this.#isClosed) {
      const rows = await claimDue(this.#db, webhook.id, CONCURRENCY);
      if (!rows.length) return;
      const batch = new AbortController();
      this.#batches.add(batch);
      if (!(await this.#sendBatch(webhook, rows, batch.signal).finally(() => this.#batches.delete(batch)))) return;
      webhook = await findWebhook(this.#db, webhook.id);
    }
  }

  /** Returns whether any event was delivered. */
  async #sendBatch(webhook: Webhook, rows: OutboxRow[], stop: AbortSignal): Promise<boolean> {
    const destination = await this.#sender.destinationOf(webhook);
    const eventIds = rows.map(({ event_id }) => event_id);
    const events = new Map((await findEvents(this.#db, eventIds)).map((event) => [event.id, event]));
    // Retention keeps the events of the outbox. One is missing only if someone has deleted it by hand.
    const missing = eventIds.filter((id) => !events.has(id));
    await dequeue(this.#db, webhook.id, missing);
    await this.#sender.recordDrop(this.#db, webhook.id, missing.length, 'they are no longer in the database');

    const attempts = await Promise.all(
      rows.flatMap((row): Promise<FinishedAttempt>[] => {
        const event = events.get(row.event_id);
        return event ? [send(destination, messageOf(event), stop).then((attempt) => ({ ...attempt, row }))] : [];
      }),
    );
    // A request that the shutdown cut off says nothing about the receiver.
    const finished = attempts.filter(({ status }) => status || !stop.aborted);
    if (finished.length) await this.#sender.record(webhook, finished);
    if (stop.aborted) await release(this.#db, rows);
    return finished.some(({ error }) => !error);
  }
}
