import { found } from '../../directory/nouns.js';
import { redirect } from '../../http/headers.js';
import { sentence } from '../../http/phrases.js';
import { REASONS } from '../../http/reasons.js';
import type { Event } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { type Columns, listOf, pagedTable, pageWanted, readList } from '../lists.js';
import { type Named, namesOf, PLACES, type Referring, type Role } from '../names.js';
import { EVENTS, eventPage, when } from '../tables.js';
import { type Verdict, verdictOf } from '../verdicts.js';
import { type Frame, type Visit, withQuery } from '../visit.js';
import { headlineOf } from '../wording.js';

export const ACTIVITY = '/dashboard/activity';

const FRAME: Frame = {
  section: 'activity',
  title: 'Activity',
  intro: 'What happened, why it failed, and how to mend it.',
  tabs: [
    { label: 'Events', url: ACTIVITY },
    { label: 'Sign-ins', url: `${ACTIVITY}/sign-ins` },
  ],
};

const ROLES: Record<Role, string> = {
  resource: 'Server',
  client: 'Client',
  user: 'User',
  connection: 'Connection',
  organization: 'Organization',
  actor: 'By',
};
const roles = Object.keys(ROLES) as Role[];

const TYPES = Object.entries({
  '': 'Any',
  changes: 'Management changes',
  authorization: 'Authorization',
  login: 'Sign-in',
  consent: 'Consent',
  token: 'Tokens',
  tool: 'Tool calls',
  client: 'Clients',
  operator: 'Operators',
});
const PERIODS = Object.entries({
  '': 'Any time',
  '1h': 'Last hour',
  '24h': 'Last 24 hours',
  '7d': 'Last 7 days',
  '30d': 'Last 30 days',
});

/** A flow's first events say how it began, and its last how it stands. Those between are refreshes and calls. */
const [FIRST_EVENTS, LAST_EVENTS] = [30, 15];

function sinceOf(period: string | undefined): string | undefined {
  const [, count, unit] = /^(\d{1,3})([hd])$/.exec(period ?? '') ?? [];
  return count ? new Date(Date.now() - Number(count) * (unit === 'd' ? 24 : 1) * 3_600_000).toISOString() : period;
}

/** Where a pasted id, name or address leads, if it is known. */
async function lookUp(
  { api, db }: Visit,
  given: string,
  chosen: Record<string, string | undefined>,
): Promise<string | undefined> {
  const flow_id = given.replace(/^grt_/, 'flw_');
  if (/^flw_\w{1,99}$/.test(flow_id))
    return (await api.events.list({ flow_id, page_size: 1 })).total_size ? `${ACTIVITY}/flows/${flow_id}` : undefined;
  if (/^evt_[A-Za-z\d]+$/.test(given)) return `${ACTIVITY}/events/${given}`;
  const names = await namesOf(db, [Object.fromEntries(roles.map((role) => [`${role}_id`, given]))]);
  const role = roles.findLast(
    (each) => names.of(each, given)?.url && (each !== 'actor' || !names.of('client', given)?.url),
  );
  if (role) return withQuery(ACTIVITY, { ...chosen, [`${role}_id`]: given });
  const lists = { user: api.users, client: api.clients, resource: api.resources, organization: api.organizations };
  for (const [noun, list] of Object.entries(lists)) {
    const [first, second] = (await list.list({ search: given, page_size: 2, count_up_to: 1 })).items;
    if (second) return withQuery(PLACES[noun as keyof typeof lists], { search: given });
    if (first) return withQuery(ACTIVITY, { ...chosen, [`${noun}_id`]: first.id });
  }
  return undefined;
}

async function showEvents(visit: Visit): Promise<void> {
  const filters = ['outcome', 'type', 'reason', 'since', 'flow_id', ...roles.map((role) => `${role}_id`)];
  const chosen = Object.fromEntries(filters.map((name) => [name, visit.query(name)]));
  const find = visit.query('find');
  const target = find && (await lookUp(visit, find, chosen));
  if (target) return redirect(visit.ctx, target);

  const names = await namesOf(visit.db, [chosen]);
  const { items: servers } = await visit.api.resources.list({ page_size: 100 });
  const narrowed = [
    ...roles.map((role) => ({
      name: `${role}_id`,
      label: ROLES[role],
      text: names.of(role, chosen[`${role}_id`])?.text,
    })),
    { name: 'flow_id', label: 'Flow', text: chosen.flow_id },
  ].filter(
    ({ name, text }) => text && !(name === 'resource_id' && servers.some(({ id }) => id === chosen.resource_id)),
  );
  const [type, only] = chosen.type === 'changes' ? [undefined, 'changes'] : [chosen.type, undefined];

  await visit.render('activity', FRAME, {
    find,
    choices: [
      {
        name: 'outcome',
        label: 'Outcome',
        options: Object.entries({ '': 'Any', failure: 'Failures', success: 'Successes' }),
      },
      { name: 'type', label: 'Type', options: TYPES },
      {
        name: 'reason',
        label: 'Reason',
        options: [
          ['', 'Any'],
          ...Object.keys(REASONS)
            .sort()
            .map((reason) => [reason, reason]),
        ],
      },
      { name: 'resource_id', label: 'Server', options: [['', 'Any'], ...servers.map(({ id, name }) => [id, name])] },
      { name: 'since', label: 'Time', options: PERIODS },
    ]
      .filter(({ name }) => !narrowed.some((each) => each.name === name))
      .map((choice) => ({ ...choice, value: chosen[choice.name] })),
    narrowed: narrowed.map((each) => ({
      ...each,
      value: chosen[each.name],
      url: withQuery(ACTIVITY, { ...chosen, [each.name]: undefined }),
    })),
    isFiltered: find !== undefined || Object.values(chosen).some(Boolean),
    table: find ? { total: 0 } : await listOf(visit, EVENTS, { ...chosen, type, only, since: sinceOf(chosen.since) }),
  });
}

async function eventsOfFlow(visit: Visit, flow_id: string): Promise<{ events: Event[]; skipped: number }> {
  const first = await readList<Event>(visit, EVENTS, {
    flow_id,
    order: 'oldest',
    page_size: FIRST_EVENTS,
    count_up_to: undefined,
  });
  const page_size = Math.min(first.totalSize - first.items.length, LAST_EVENTS);
  const last =
    page_size > 0 ? (await readList<Event>(visit, EVENTS, { flow_id, page_size, count_up_to: 1 })).items.reverse() : [];
  return { events: [...first.items, ...last], skipped: first.totalSize - first.items.length - last.length };
}

/** The ids that any of a flow's events knows. The backend that posts a user is not its author. */
function involvedIn(events: Event[]): Referring {
  const latest = (role: Role): string | undefined => events.findLast((event) => event[`${role}_id`])?.[`${role}_id`];
  return Object.fromEntries(
    roles.map((role) => [`${role}_id`, role === 'actor' && events.length > 1 ? undefined : latest(role)]),
  );
}

async function showTimeline(
  visit: Visit,
  frame: Pick<Frame, 'title' | 'subject'>,
  events: Event[],
  more: object,
): Promise<void> {
  const involved = involvedIn(events);
  const names = await namesOf(visit.db, [involved]);
  const facts = roles.flatMap((role): [string, Named][] => {
    const named = names.of(role, involved[`${role}_id`]);
    return named ? [[ROLES[role], named]] : [];
  });
  await visit.render(
    'timeline',
    { section: 'activity', parents: [{ label: 'Activity', url: ACTIVITY }], ...frame },
    { events: events.map((event) => ({ ...event, headline: headlineOf(event) })), facts, ...more },
  );
}

type SignIn = Event & { verdict: Verdict };

const SIGN_INS: Columns<SignIn> = {
  Outcome: ({ verdict, ...event }) => ({
    mark: verdict.tone,
    text: verdict.label,
    url: eventPage(event),
    note: verdict.tone === 'good' ? undefined : sentence(verdict.message),
  }),
  Client: ({ client_id }, names) => names.of('client', client_id),
  User: ({ user_id }, names) => names.of('user', user_id),
  Server: ({ resource_id }, names) => names.of('resource', resource_id),
  Began: ({ time }) => when(time),
};

export function addActivity(door: Door): void {
  door.page(ACTIVITY, showEvents);

  door.page(`${ACTIVITY}/sign-ins`, async (visit) => {
    const page = await readList<Event>(visit, EVENTS, { type: 'authorization.request', ...pageWanted(visit) });
    const items: SignIn[] = [];
    for (const request of page.items) {
      const { events } = request.flow_id ? await eventsOfFlow(visit, request.flow_id) : { events: [request] };
      items.push({ ...request, ...involvedIn(events), verdict: await verdictOf(visit.db, events) });
    }
    await visit.render('list', FRAME, {
      table: await pagedTable(visit, SIGN_INS, { ...page, items }),
      blank: {
        title: 'No sign-ins yet',
        text: 'Each attempt to connect a client appears here, with where it stopped if it did.',
      },
    });
  });

  door.page(`${ACTIVITY}/flows/:id`, async (visit) => {
    const id = visit.param();
    const { events, skipped } = await eventsOfFlow(visit, id);
    found(events[0], 'event of a flow', id);
    await showTimeline(
      visit,
      { title: events.some(({ type }) => /^(authorization|login)\./.test(type)) ? 'Sign-in' : 'Flow', subject: { id } },
      events,
      {
        verdict: await verdictOf(visit.db, events),
        gap: skipped > 0 && { after: FIRST_EVENTS, count: skipped, url: withQuery(ACTIVITY, { flow_id: id }) },
      },
    );
  });

  door.page(`${ACTIVITY}/events/:id`, async (visit) => {
    const event = await visit.api.events.get(visit.param());
    await showTimeline(visit, { title: 'Event', subject: { id: event.id } }, [event], {});
  });
}
