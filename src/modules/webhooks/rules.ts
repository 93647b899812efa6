import { STEP_EVENTS } from '../../core/event-types.js';
import { conflict, excerpt, Failure, invalid, msg } from '../../core/index.js';
import { closestMatch } from '../../core/spelling.js';
import type { Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import { advisoryLock, type Db } from '../../platform/database/index.js';
import { findResource } from '../resources/resources.js';
import { isOfType } from './subscriptions.js';
import { coversResource, enabledWebhooks, type Webhook, type WebhookFields } from './webhooks.js';

/** Every stored event is compared with each webhook. */
const MAX_WEBHOOKS = 100;

export function eventTypesOf({ registry, grantEvents }: Pick<Context, 'registry' | 'grantEvents'>): string[] {
  const changes = registry.operations.filter(({ kind }) => kind !== 'read').map(({ event }) => event);
  return [...new Set([...STEP_EVENTS, ...grantEvents, ...changes])];
}

/** A mistyped type would never match, and nobody would be told. */
function checkEventTypes(context: Context, listed: string[]): void {
  const known = eventTypesOf(context);
  const unknown = listed.find((each) => !known.some((type) => isOfType(type, each)));
  if (unknown === undefined) return;
  const words = [...new Set(known.map((type) => type.replace(/\..*/, '')))].sort();
  const meant = closestMatch(unknown, [...words, ...known]);
  const siblings = known.filter((type) => isOfType(type, unknown.replace(/\..*/, ''))).sort();
  const advice = meant ? `did you mean ${meant}?` : `use ${(siblings.length ? siblings : words).join(', ')}`;
  throw invalid('event_types', `has ${excerpt(unknown)}, which is not a type of event; ${advice}`);
}

async function checkOnlyLoginHook(trx: Db, id: string, fields: WebhookFields): Promise<void> {
  const overlaps = (other: Webhook): boolean =>
    !fields.resource_ids.length || fields.resource_ids.some((each) => coversResource(other.fields, each));
  const other = (await enabledWebhooks(trx, 'login')).find((each) => each.id !== id && overlaps(each));
  if (!other) return;
  throw conflict(
    'resource_ids',
    msg`would give a resource a second login hook, beside ${{ type: 'webhook', id: other.id }}; list different resources for the two, or disable one`,
  );
}

export async function checkWebhook(
  context: Context,
  { id, disabled, fields }: Pick<Webhook, 'id' | 'disabled' | 'fields'>,
  before: Webhook | undefined,
): Promise<void> {
  const { db } = context;
  const added = (list: 'event_types' | 'resource_ids'): string[] =>
    fields[list].filter((each) => !before?.fields[list].includes(each));
  if (before && before.fields.type !== fields.type) throw invalid('type', 'cannot be changed; create another webhook');
  if (fields.type === 'login' && fields.event_types.length)
    throw invalid('event_types', 'cannot be set for a login hook');
  checkEventTypes(context, added('event_types'));
  // The id of a deleted resource stays in the list, because an empty list would mean every resource.
  for (const resourceId of added('resource_ids'))
    if (!(await findResource(db, resourceId)))
      throw invalid('resource_ids', `has ${excerpt(resourceId)}, and there is no resource with that id`);

  await advisoryLock(db, 'webhooks');
  if (!before && (await countOf(db.selectFrom('webhooks'))) >= MAX_WEBHOOKS)
    throw new Failure('conflict', `there can be at most ${MAX_WEBHOOKS} webhooks; delete one first`);
  if (fields.type === 'login' && !disabled) await checkOnlyLoginHook(db, id, fields);
}
