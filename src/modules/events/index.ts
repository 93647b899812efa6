import { type SelectQueryBuilder, sql } from 'kysely';
import { z } from 'zod';
import { isoTime, text } from '../../core/fields.js';
import { REASONS } from '../../core/index.js';
import { defineEntity } from '../../management/define-entity.js';
import { field } from '../../management/field-info.js';
import { defineOperation, reading } from '../../management/operation.js';
import { isoTimeOf, reference, time } from '../../management/shapes.js';
import type { Db, Tables } from '../../platform/database/index.js';
import { countsSince, hasIssuedToken } from '../../platform/events/counts.js';
import { ALL_EVENTS } from '../../platform/events/rows.js';
import { externalUserId, tokenSub } from '../users/hook-subs.js';

// Reads events. platform/events/ writes them.

/** An event with the current data of its user and client. The event itself stores only their ids. */
type StoredEvent = Tables['events'] & Record<'sub' | 'external_user_id' | 'user' | 'client', string | null>;

const optional = z.string().optional();
const shape = z.looseObject({
  id: z.string(),
  time,
  type: z.string().describe('The step or the change, such as token.refresh or resource.update.'),
  outcome: z.enum(['success', 'failure']),
  message: z.string(),
  count: z.int().describe('More than 1 for what is counted, and not recorded one by one.'),
  reason: optional,
  hint: optional.describe('How to fix it.'),
  flow_id: optional,
  resource_id: optional,
  client_id: optional,
  client_name: optional,
  user_id: optional,
  sub: optional.describe("The `sub` in the user's tokens."),
  external_user_id: optional,
  user_email: optional,
  connection_id: optional,
  organization_id: optional,
  actor_id: optional,
  object_id: optional.describe('The object that a management change is about.'),
  object_name: optional.describe('The name of an object that was deleted.'),
  changes: z
    .array(z.looseObject({ field: z.string(), value: z.union([z.boolean(), z.number(), z.null()]).optional() }))
    .optional(),
  grant_ended: z
    .literal(true)
    .optional()
    .describe('An update has ended grants, or a request used a grant that had ended.'),
  policy_owner: optional.describe('Of client_not_allowed: whose policy refused, `resource` or `organization`.'),
  policy_entry: optional.describe('Of client_not_allowed: the entry that would let the client in.'),
  tool: optional,
  duration_ms: z.int().optional(),
  address: optional,
  user_agent: optional,
});

/** Expands `token` to every stored `token.…` type, with one index lookup per type. LIKE would read every row. */
async function typesUnder(db: Db, word: string): Promise<string[]> {
  const types = [word];
  for (;;) {
    const later = db
      .selectFrom(ALL_EVENTS.as('events'))
      .select('type')
      .where('type', '>', types.at(-1) ?? word);
    const next = await later.orderBy('type').limit(1).executeTakeFirst();
    if (!next?.type.startsWith(word)) return types.filter((type) => type === word || type.startsWith(`${word}.`));
    types.push(next.type);
  }
}

export type EventView = z.output<typeof shape>;

function selectEvents(db: Db): SelectQueryBuilder<Tables, 'events', StoredEvent> {
  return db
    .selectFrom(ALL_EVENTS.as('events'))
    .selectAll()
    .select(({ selectFrom }) => [
      tokenSub('events').as('sub'),
      externalUserId('events').as('external_user_id'),
      selectFrom('users').select('fields').whereRef('users.id', '=', 'events.user_id').as('user'),
      selectFrom('clients').select('fields').whereRef('clients.id', '=', 'events.client_id').as('client'),
    ]);
}

function presentEvent(event: StoredEvent): EventView {
  const { id, create_time, type, message, count, category: _, user, client, changes, grant_ended, ...rest } = event;
  const more = {
    ...rest,
    changes: changes && JSON.parse(changes),
    grant_ended: grant_ended === 1,
    user_email: user && JSON.parse(user).email,
    client_name: client && JSON.parse(client).name,
  };
  const present = Object.fromEntries(Object.entries(more).filter(([, value]) => value || value === 0));
  return {
    id,
    time: isoTimeOf(create_time),
    type,
    outcome: rest.reason ? 'failure' : 'success',
    message,
    count,
    ...present,
  };
}

/** The events with these ids, as the API answers them. */
export async function findEvents(db: Db, ids: string[]): Promise<EventView[]> {
  return (await selectEvents(db).where('id', 'in', ids).execute()).map(presentEvent);
}

export const events = defineEntity<StoredEvent, EventView>({
  name: 'event',
  plural: 'events',
  idPrefix: 'evt',
  description: 'What happened, why it failed, and how to fix it.',
  fields: z.strictObject({}),
  verbs: [],
  order: 'newest',
  filters: {
    flow_id: field(text(128).optional(), 'Sign-in', { flag: '--flow', help: 'Error pages show its ID.' }),
    outcome: z.enum(['success', 'failure']).optional(),
    resource_id: reference('resource'),
    client_id: reference('client', 2000),
    user_id: reference('user'),
    connection_id: reference('connection'),
    organization_id: reference('organization'),
    actor_id: field(text(128).optional(), 'Management credential or operator', { flag: '--actor' }),
    type: field(text(100).optional(), 'Type', { help: 'Such as token.refresh, or token for all of those.' }),
    reason: text(100)
      .refine((reason) => Object.hasOwn(REASONS, reason), 'is not a reason that Postern gives')
      .optional(),
    only: field(z.enum(['changes']).optional(), 'Only management changes'),
    since: isoTime.optional(),
  },
  conditions: {
    type: async (type, { db }) => sql`type in (${sql.join(type.includes('.') ? [type] : await typesUnder(db, type))})`,
    outcome: (outcome) => (outcome === 'success' ? sql`reason is null` : sql`reason is not null`),
    only: (category) => sql`category = ${category}`,
    since: (since) => sql`create_time >= ${Date.parse(since)}`,
  },
  beforeList: ({ activity }) => activity.flush(),
  organizationColumn: 'organization_id',
  config: false,

  shape,
  select: selectEvents,
  read: (row) => row,
  present: presentEvent,
});

/** For the dashboard's charts: the counts since the given hour. Undefined until the first token is issued. */
export const countEvents = defineOperation({
  ...reading('count events', 'events:read'),
  body: z.strictObject({ hour: z.int() }),
  async run({ db, activity }, { body }) {
    await activity.flush();
    return (await hasIssuedToken(db)) ? countsSince(db, body.hour) : undefined;
  },
});
