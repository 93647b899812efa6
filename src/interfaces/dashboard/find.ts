import { flowIdOf } from '../../auth/tokens/grants.js';
import { withQuery } from '../../core/urls.js';
import type { Entity } from '../../management/entity.js';
import { findDeleted } from '../../modules/events/deleted.js';
import { registry } from '../../modules/registry.js';
import type { Item } from './entity-pages.js';
import { ACTIVITY, LIST_PATHS, namesOf, nounOf } from './names.js';
import type { DashboardRequest, Link } from './request.js';

// The Find box of the activity: resolves an id, a name or an email address.

const MAX_OF_EACH_TYPE = 5;
/** The filter of events for each type of object that can be found. */
const FILTERS: Record<string, string> = {
  resource: 'resource_id',
  connection: 'connection_id',
  organization: 'organization_id',
  client: 'client_id',
  user: 'user_id',
  credential: 'client_id',
  operator: 'actor_id',
};

type Filters = Record<string, string | undefined>;

export interface Match extends Link {
  note?: string;
}

const eventsOf = (chosen: Filters, type: string, id: string, label: string): Match => ({
  label,
  note: `${nounOf(type)} ${id}`,
  url: withQuery(ACTIVITY, { ...chosen, [FILTERS[type] ?? '']: id }),
});

async function findById(request: DashboardRequest, id: string, chosen: Filters): Promise<Match[]> {
  const types = Object.keys(FILTERS).filter((type) => type !== 'credential');
  const names = await namesOf(request, [Object.fromEntries(types.map((type) => [`${type}_id`, id]))]);
  return types.flatMap((type) => {
    const { text = '', url, isDeleted } = names.of(type, id) ?? {};
    return url || isDeleted ? eventsOf(chosen, type, id, text) : [];
  });
}

async function findByName(request: DashboardRequest, search: string, chosen: Filters): Promise<Match[]> {
  const matches: Match[] = [];
  for (const type of Object.keys(FILTERS)) {
    const entity = registry.entity(type) as Entity;
    const page = await request.run(entity.list, { query: { search, page_size: MAX_OF_EACH_TYPE, count_up_to: 1 } });
    const items = page[entity.plural] as Item[];
    const names = await namesOf(
      request,
      items.map(({ id }) => ({ [`${type}_id`]: id })),
    );
    matches.push(...items.map(({ id }) => eventsOf(chosen, type, id, names.of(type, id)?.text ?? id)));
    if (page.next_page_token)
      matches.push({ label: `More ${nounOf(type)}s`, url: withQuery(LIST_PATHS[type] ?? '', { search }) });
  }
  const deleted = (await request.run(findDeleted, { body: { search } })).slice(-4 * MAX_OF_EACH_TYPE);
  return [...matches, ...deleted.map(({ type, id, name }) => eventsOf(chosen, type, id, `${name} (deleted)`))];
}

/** Each match leads to its events, within the filters that are `chosen` already. */
export async function findInActivity(request: DashboardRequest, given: string, chosen: Filters): Promise<Match[]> {
  const flow_id = flowIdOf(given);
  if (/^flw_\w{1,99}$/.test(flow_id)) {
    const { total_size } = await request.api.events.list({ flow_id, page_size: 1 });
    return total_size ? [{ label: given, url: `${ACTIVITY}/flows/${flow_id}` }] : [];
  }
  if (/^evt_[A-Za-z\d]+$/.test(given)) return [{ label: given, url: `${ACTIVITY}/events/${given}` }];
  const byId = await findById(request, given, chosen);
  return byId.length ? byId : findByName(request, given, chosen);
}
