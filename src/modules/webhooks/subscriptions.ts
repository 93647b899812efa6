import { sql } from 'kysely';
import { STEP_EVENTS } from '../../core/event-types.js';
import type { Db } from '../../platform/database/index.js';
import type { Outbox, QueuedEvent } from '../../platform/events/outbox.js';
import { ALL_EVENTS } from '../../platform/events/rows.js';
import { enqueue } from './outbox.js';
import { coversResource, enabledWebhooks, type Webhook } from './webhooks.js';

// Decides which webhooks get an event.

/** Sent by default, beside the management changes. */
const CHANGES_BY_USERS = [
  'user.first_login',
  'user.change_sub',
  'consent.decide',
  'consent.delete',
  'organization.create',
];
/** An operator's Test and Retry send a request themselves, and change nothing. */
const NEVER_QUEUED = ['webhook.test', 'webhook.retry'];
/** These steps are changes too. */
const CHANGING_STEPS = ['consent.delete', 'client.unregister', 'token.revoke', 'password.set', 'operator.set_password'];
const STEPS = new Set<string>(STEP_EVENTS);
const IDS_PER_QUERY = 1000;

export const isOfType = (type: string, listed: string): boolean => type === listed || type.startsWith(`${listed}.`);

/** Anyone can cause a refused `user.delete`. A receiver that looked only at the type would act on it. */
const isRefusedChange = ({ type, reason }: QueuedEvent): boolean =>
  reason !== null && (CHANGING_STEPS.includes(type) || !(STEPS.has(type) || isOfType(type, 'token')));

function isWanted({ id, fields }: Webhook, event: QueuedEvent): boolean {
  const { type, category, reason } = event;
  // A receiver does not have the secret yet when its webhook is created.
  if (NEVER_QUEUED.includes(type) || (type === 'webhook.create' && event.object_id === id)) return false;
  if (!coversResource(fields, event.resource_id) || isRefusedChange(event)) return false;
  if (fields.event_types.length) return fields.event_types.some((listed) => isOfType(type, listed));
  return category === 'changes' || (category === 'known' && !reason && CHANGES_BY_USERS.includes(type));
}

/** An event that is a count is written again whenever the count grows. It is sent only the first time. */
async function unstoredIds(trx: Db, ids: string[]): Promise<Set<string>> {
  const unstored = new Set(ids);
  for (let start = 0; start < ids.length; start += IDS_PER_QUERY) {
    const { rows } = await sql<{ id: string }>`select id from ${ALL_EVENTS} as events
      where id in (${sql.join(ids.slice(start, start + IDS_PER_QUERY))})`.execute(trx);
    for (const { id } of rows) unstored.delete(id);
  }
  return unstored;
}

export class Subscriptions implements Outbox {
  #webhooks: Webhook[] = [];

  /** Reads the enabled webhooks for events. `wants` answers from the latest read. */
  async load(db: Db): Promise<Webhook[]> {
    this.#webhooks = await enabledWebhooks(db, 'events');
    return this.#webhooks;
  }

  wants(event: QueuedEvent): boolean {
    return this.#webhooks.some((webhook) => isWanted(webhook, event));
  }

  async add(trx: Db, events: QueuedEvent[]): Promise<void> {
    const webhooks = await this.load(trx);
    const wanted = events.filter((event) => webhooks.some((webhook) => isWanted(webhook, event)));
    const unstored = await unstoredIds(
      trx,
      wanted.map(({ id }) => id),
    );
    for (const webhook of webhooks) {
      const ids = wanted.filter((event) => unstored.has(event.id) && isWanted(webhook, event)).map(({ id }) => id);
      if (ids.length) await enqueue(trx, webhook.id, ids);
    }
  }
}
