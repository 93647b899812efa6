import type { SelectQueryBuilder } from 'kysely';
import { z } from 'zod';
import { isoTime, parse, text } from '../../core/fields.js';
import { REASONS } from '../../core/reasons.js';
import { type Page, pageQuery, readPage } from '../../management/paging.js';
import { found } from '../../management/rows.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';

// Reading events. They are written in activity/.

/** With the names of its user and client as they are now: an event stores only their ids. */
export type Event = Tables['events'] & Record<'sub' | 'user' | 'client', string | null>;

const filters = {
  reason: text(100)
    .refine((reason) => Object.hasOwn(REASONS, reason), 'is not a reason that Postern gives')
    .optional(),
  flow_id: text(128).optional(),
  resource_id: text(128).optional(),
  client_id: text(2000).optional(),
  user_id: text(128).optional(),
  connection_id: text(128).optional(),
  organization_id: text(128).optional(),
  actor_id: text(128).optional(),
};

export const eventQuery = pageQuery.extend({
  ...filters,
  type: text(100).optional(),
  outcome: z.enum(['success', 'failure']).optional(),
  only: z.enum(['changes']).optional(),
  since: isoTime.optional(),
});

function withNames(db: Db): SelectQueryBuilder<Tables, 'events', Event> {
  return db
    .selectFrom('events')
    .selectAll()
    .select(({ selectFrom }) => [
      selectFrom('users').select('sub').whereRef('users.id', '=', 'events.user_id').as('sub'),
      selectFrom('users').select('fields').whereRef('users.id', '=', 'events.user_id').as('user'),
      selectFrom('clients').select('fields').whereRef('clients.id', '=', 'events.client_id').as('client'),
    ]);
}

export async function getEvent(db: Db, id: string): Promise<Event> {
  return found(await withNames(db).where('id', '=', id).executeTakeFirst(), 'event', id);
}

/** `token` stands for every `token.…`. Each is one step in the index, where LIKE would read every row. */
async function typesUnder(db: Db, word: string): Promise<string[]> {
  const types = [word];
  for (;;) {
    const later = db
      .selectFrom('events')
      .select('type')
      .where('type', '>', types.at(-1) ?? word);
    const next = await later.orderBy('type').limit(1).executeTakeFirst();
    if (!next?.type.startsWith(word)) return types.filter((type) => type === word || type.startsWith(`${word}.`));
    types.push(next.type);
  }
}

export async function listEvents(db: Db, input: JsonObject): Promise<Page<Event>> {
  const request = parse(eventQuery, input);
  let query = withNames(db);
  for (const column of Object.keys(filters) as (keyof typeof filters)[]) {
    const value = request[column];
    if (value) query = query.where(column, '=', value);
  }
  const { type } = request;
  if (type) query = query.where('type', 'in', type.includes('.') ? [type] : await typesUnder(db, type));
  if (request.outcome) query = query.where('reason', request.outcome === 'success' ? 'is' : 'is not', null);
  if (request.only) query = query.where('shelf', '=', request.only);
  if (request.since) query = query.where('create_time', '>=', Date.parse(request.since));
  return readPage(query, request, (event) => event, 'newest');
}
