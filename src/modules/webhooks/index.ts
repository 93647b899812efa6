import { sql } from 'kysely';
import { z } from 'zod';
import { found } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { defineEntity } from '../../management/define-entity.js';
import type { Action } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { changedRow } from '../../management/rows.js';
import { redactQuery } from '../../management/sealed-query.js';
import { searchKey } from '../../management/search.js';
import { optionalTime, presentStored, problemsShape, storedShape, time } from '../../management/shapes.js';
import { jsonText } from '../../platform/database/dialect.js';
import { findEvents } from '../events/index.js';
import { newWebhookSchema, webhookSection } from './config.js';
import { deliveryAnswer, presentDelivery } from './delivery-log.js';
import { webhookEffects, webhookProblems } from './health.js';
import { clearBacklog, countBacklog } from './outbox.js';
import { checkWebhook } from './rules.js';
import { type NewSecret, prepareSecret, replaceSecret } from './secrets.js';
import type { WebhookSender } from './sender.js';
import {
  findWebhook,
  readWebhook,
  urlQuery,
  type Webhook,
  type WebhookFields,
  webhookName,
  webhookSchema,
} from './webhooks.js';

declare module '../../management/operation.js' {
  interface Services {
    webhookSender: WebhookSender;
    /** The types of event that the grant types declare. */
    grantEvents: string[];
  }
}

const shape = z.looseObject({
  ...webhookSchema.shape,
  ...storedShape,
  ...problemsShape,
  backlog: z.int().describe('The events that it has yet to receive.'),
  dropped_count: z.int().describe('The events that Postern gave up on.'),
  last_drop_time: time.optional(),
});

async function present(webhook: Webhook, { db }: Context): Promise<z.output<typeof shape>> {
  const { id, fields, droppedCount, lastDropTime } = webhook;
  const health = {
    backlog: await countBacklog(db, id),
    dropped_count: droppedCount,
    last_drop_time: optionalTime(lastDropTime),
  };
  return { id, ...fields, ...health, ...presentStored(webhook) };
}

const rotateSecret: Action<Webhook, never, NewSecret> = {
  name: 'rotateWebhookSecret',
  summary: 'Make a new secret; the earlier one signs too, for one more day',
  event: 'webhook.rotate_secret',
  path: ':rotate_secret',
  answer: z.looseObject({ webhook: shape, plain_secret: z.string() }),
  prepare: ({ store }) => prepareSecret(store),
  async run(context, webhook, _, secret) {
    await replaceSecret(context.db, webhook.id, secret);
    return { webhook: await present(webhook, context), plain_secret: secret.plain };
  },
};

const test: Action<Webhook> = {
  name: 'testWebhook',
  summary: 'Send a test to the webhook',
  event: 'webhook.test',
  path: ':test',
  answer: deliveryAnswer,
  run: async () => ({}),
  // The test is this call's own event, so it is sent after the commit.
  async finish({ db, webhookSender, event: { id = '', objectId = '' } }) {
    const webhook = found(await findWebhook(db, objectId), 'webhook', objectId);
    const event = found((await findEvents(db, [id]))[0], 'event', id);
    return { delivery: presentDelivery(await webhookSender.sendNow(webhook, event)) };
  },
};

interface Sealed {
  secret: NewSecret | undefined;
  sealed_query: string | null | undefined;
}

export const webhooks = defineEntity<Webhook, z.output<typeof shape>, Sealed>({
  name: 'webhook',
  plural: 'webhooks',
  idPrefix: 'whk',
  description: 'The URLs at which your backend hears of events, or decides about sign-ins.',
  deleteEffect: 'its secret and its list of deliveries are deleted too',
  fields: webhookSchema,
  createFields: newWebhookSchema,
  createAnswer: { plain_secret: z.string() },
  columns: { Name: 'name', Type: 'type', URL: 'url', Backlog: 'backlog' },
  filters: { type: z.enum(['events', 'login']).optional() },
  conditions: { type: (type, { db }) => sql`${jsonText(db, 'fields', 'type')} = ${type}` },
  config: webhookSection,

  shape,
  read: readWebhook,
  present,
  writeOnly: ({ sealedQuery }) => ({ url: sealedQuery }),
  nameOf: ({ id, fields }) => webhookName({ id, ...fields }),
  keepsName: true,
  problems: ({ db }, webhook) => webhookProblems(db, webhook),
  effects: ({ db }, before, after) => webhookEffects(db, before, after),

  async prepare({ store, activity }, { id, before, values }) {
    // Buffered events happened before this change, so the webhooks as they are now must decide about them.
    await activity.flush();
    const { url, plain_secret } = parse(newWebhookSchema, values);
    urlQuery.checkIsStored(url, before?.fields.url);
    return {
      secret: before ? undefined : await prepareSecret(store, plain_secret),
      sealed_query: await urlQuery.seal(store, id, url),
    };
  },
  async toRow(context, { id, before, values, prepared: { sealed_query } }) {
    const given = parse(before ? webhookSchema : newWebhookSchema, values);
    const { url, name, type, event_types, resource_ids, disabled } = given;
    const fields: WebhookFields = { url: redactQuery(url), name, type, event_types, resource_ids };
    await checkWebhook(context, { id, disabled, fields }, before);
    return { ...changedRow(fields, disabled), sealed_query, search_key: searchKey(fields, ['name', 'url']) };
  },
  async afterSave({ db }, { id }, { prepared: { secret } }) {
    if (!secret) return undefined;
    await clearBacklog(db, id);
    await replaceSecret(db, id, secret);
    return { plain_secret: secret.plain };
  },
  actions: [test, rotateSecret],
});
