import { sql } from 'kysely';
import { z } from 'zod';
import { text } from '../../core/fields.js';
import { Failure, found } from '../../core/index.js';
import { defineEntity } from '../../management/define-entity.js';
import type { Action } from '../../management/entity.js';
import { field } from '../../management/field-info.js';
import { type EventView, findEvents } from '../events/index.js';
import { type Delivery, type DeliveryView, deliveryAnswer, deliveryShape, presentDelivery } from './delivery-log.js';
import { webhooks } from './index.js';
import { findWebhook, type Webhook } from './webhooks.js';

const retry: Action<Delivery> = {
  name: 'retryDelivery',
  summary: "Send a delivery's event again now",
  event: 'webhook.retry',
  path: ':retry',
  answer: deliveryAnswer,
  async run({ db }, { webhook_id, event_id, event_type }) {
    if (event_type === 'login')
      throw new Failure('invalid_argument', 'a sign-in cannot be sent again; the user must try again');
    const [event] = await findEvents(db, [event_id]);
    if (!event) throw new Failure('not_found', `the event ${event_id} is no longer kept, so it cannot be sent again`);
    return { webhook: found(await findWebhook(db, webhook_id), 'webhook', webhook_id), event };
  },
  // No transaction may wait for a receiver.
  async finish({ webhookSender }, { webhook, event }: { webhook: Webhook; event: EventView }) {
    return { delivery: presentDelivery(await webhookSender.sendNow(webhook, event)) };
  },
};

export const deliveries = defineEntity<Delivery, DeliveryView>({
  name: 'delivery',
  plural: 'deliveries',
  table: 'webhook_deliveries',
  idPrefix: 'dlv',
  description: 'The requests that Postern has sent to a webhook, with their answers.',
  parent: webhooks,
  fields: z.strictObject({}),
  verbs: [],
  order: 'newest',
  columns: { Time: 'create_time', Event: 'event_type', Status: 'status', ms: 'duration_ms', Error: 'error' },
  filters: {
    outcome: z.enum(['success', 'failure']).optional(),
    event_type: field(text(100).optional(), 'Type of event', { flag: '--event', control: 'code' }),
    event_id: field(text(128).optional(), 'ID of one event', { flag: '--event-id', control: 'code' }),
  },
  conditions: { outcome: (outcome) => (outcome === 'success' ? sql`error is null` : sql`error is not null`) },
  permissions: { read: ['webhooks:read'], write: ['webhooks:write'] },
  config: false,

  shape: deliveryShape,
  read: (row) => row,
  present: presentDelivery,
  actions: [retry],
});
