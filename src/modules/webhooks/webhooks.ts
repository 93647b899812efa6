import type { Selectable } from 'kysely';
import { z } from 'zod';
import { secure, setOf, text, urlWithoutFragment } from '../../core/fields.js';
import { field } from '../../management/field-info.js';
import { fromRow, type StoredObject } from '../../management/rows.js';
import { type HasSealedQuery, SealedQuery, withSealedQuery } from '../../management/sealed-query.js';
import { disabledField } from '../../management/shapes.js';
import { isPostgres } from '../../platform/database/dialect.js';
import { type Db, finder, prepared, type Tables } from '../../platform/database/index.js';

/** `user.*` is taken as `user`. */
const eventType = text(100).overwrite((type) => type.toLowerCase().replace(/\.\*$/, ''));

export const webhookSchema = z.strictObject({
  url: field(withSealedQuery(secure(urlWithoutFragment)), 'URL', {
    control: 'url',
    placeholder: 'https://app.example.com/postern',
    help: 'Where Postern sends its requests. A query is encrypted, and then shown as ?[hidden].',
  }),
  name: field(text(200).optional(), 'Name'),
  type: field(z.enum(['events', 'login']).default('events'), 'Type', {
    isFixed: true,
    choices: { events: 'Events', login: 'Login hook' },
    help: 'A login hook decides about each user who does not sign in on your own login page.',
  }),
  event_types: field(setOf(eventType, 200).default([]), 'Event types', {
    flag: '--event',
    control: 'words',
    placeholder: 'user consent.decide',
    help: 'Types such as user.update, or prefixes such as user. The default is management changes, consents and new users.',
  }),
  resource_ids: field(setOf(text(128), 200).default([]), 'Only for these resources', {
    flag: '--resource',
    control: 'words',
    references: 'resource',
    help: 'An event that names no resource, such as a change to a user, is then not sent.',
  }),
  disabled: disabledField,
});

export type WebhookFields = Omit<z.output<typeof webhookSchema>, 'disabled'>;
export interface Webhook extends StoredObject<WebhookFields>, HasSealedQuery {
  /** The events that Postern gave up on. */
  droppedCount: number;
  lastDropTime: number | null;
}

export const urlQuery = new SealedQuery('webhooks', 'url');

export function readWebhook(row: Selectable<Tables['webhooks']>): Webhook {
  return {
    ...fromRow<WebhookFields>(row),
    sealedQuery: row.sealed_query ?? undefined,
    droppedCount: row.dropped_count,
    lastDropTime: row.last_drop_time,
  };
}

export const findWebhook = finder('webhooks', 'id', readWebhook);

const selectEnabled = prepared((db) => db.selectFrom('webhooks').selectAll().where('disabled', '=', 0));

/** Never from the cache, so that a new webhook misses no event and no sign-in on any node. */
export async function enabledWebhooks(db: Db, type: WebhookFields['type']): Promise<Webhook[]> {
  return (await selectEnabled(db, {})).rows.map(readWebhook).filter(({ fields }) => fields.type === type);
}

/** An id that an admin chose says more than the host, which several webhooks may share. */
export function webhookName({ id, name, url }: { id: string; name?: string; url: string }): string {
  return name ?? (id.startsWith('whk_') ? new URL(url).host : id);
}

export function coversResource({ resource_ids }: WebhookFields, resourceId: string | null): boolean {
  return !resource_ids.length || resource_ids.includes(resourceId ?? '');
}

/** Keeps a webhook from being deleted until the commit. Returns false if it has been deleted already. */
export async function holdWebhook(trx: Db, id: string): Promise<boolean> {
  const webhook = trx.selectFrom('webhooks').select('id').where('id', '=', id);
  return (await (isPostgres(trx) ? webhook.forKeyShare() : webhook).executeTakeFirst()) !== undefined;
}
