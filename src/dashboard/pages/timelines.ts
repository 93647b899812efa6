import { found } from '../../directory/nouns.js';
import { sentence } from '../../http/phrases.js';
import type { Event } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { type Columns, pagedTable, pageWanted, readList } from '../lists.js';
import { type Named, namesOf, type Referring, type Role } from '../names.js';
import { EVENTS, eventPage, when } from '../tables.js';
import { type Verdict, verdictOf } from '../verdicts.js';
import { type Frame, type Visit, withQuery } from '../visit.js';
import { headlineOf } from '../wording.js';
import { ACTIVITY, ACTIVITY_FRAME, ROLES, roles } from './activity.js';
import { approvalUrl } from './approvals.js';

/** A flow's first events say how it began, and its last how it stands. Those between are refreshes and calls. */
const [FIRST_EVENTS, LAST_EVENTS] = [30, 15];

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
    {
      events: events.map((event) => ({ ...event, headline: headlineOf(event), approvalUrl: approvalUrl(event) })),
      facts,
      ...more,
    },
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

export function addTimelines(door: Door): void {
  door.page(`${ACTIVITY}/sign-ins`, async (visit) => {
    const page = await readList<Event>(visit, EVENTS, { type: 'authorization.request', ...pageWanted(visit) });
    const items: SignIn[] = [];
    for (const request of page.items) {
      const { events } = request.flow_id ? await eventsOfFlow(visit, request.flow_id) : { events: [request] };
      items.push({ ...request, ...involvedIn(events), verdict: await verdictOf(visit.db, events) });
    }
    await visit.render('list', ACTIVITY_FRAME, {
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
