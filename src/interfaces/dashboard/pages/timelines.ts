import { found } from '../../../core/failure.js';
import { sentence } from '../../../core/phrases.js';
import { withQuery } from '../../../core/urls.js';
import type { Event } from '../../../sdk/types.js';
import { type FlowSummary, statusOfFlow } from '../flow-status.js';
import { type Columns, pagedTable, pageWanted, readList } from '../lists.js';
import { type Named, namesOf, type Referring } from '../names.js';
import type { DashboardRequest, Frame } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { EVENTS, eventPage, when } from '../tables.js';
import { headlineOf } from '../wording.js';
import type { Role } from './activity.js';
import { ACTIVITY, ACTIVITY_FRAME, BELOW_ACTIVITY, ROLES, roles } from './activity.js';
import { approvalUrl } from './approvals.js';

/** A flow's first events say how it began, and its last how it stands. Those between are refreshes and calls. */
const [FIRST_EVENTS, LAST_EVENTS] = [30, 15];

async function eventsOfFlow(request: DashboardRequest, flow_id: string): Promise<{ events: Event[]; skipped: number }> {
  const { events } = request.api;
  const first = await events.list({ flow_id, order: 'oldest', page_size: FIRST_EVENTS });
  const page_size = Math.min(first.total_size - first.items.length, LAST_EVENTS);
  const last = page_size > 0 ? (await events.list({ flow_id, page_size, count_up_to: 1 })).items.reverse() : [];
  return { events: [...first.items, ...last], skipped: first.total_size - first.items.length - last.length };
}

/** The ids that any of a flow's events knows. The backend that posts a user is not its author. */
function relatedIdsOf(events: Event[]): Referring {
  const latest = (role: Role): string | undefined => events.findLast((event) => event[`${role}_id`])?.[`${role}_id`];
  return Object.fromEntries(
    roles.map((role) => [`${role}_id`, role === 'actor' && events.length > 1 ? undefined : latest(role)]),
  );
}

async function showTimeline(
  request: DashboardRequest,
  frame: Pick<Frame, 'title' | 'subject'>,
  events: Event[],
  more: object,
): Promise<void> {
  const involved = relatedIdsOf(events);
  const names = await namesOf(request, [involved]);
  const facts = roles.flatMap((role): [string, Named][] => {
    const named = names.of(role, involved[`${role}_id`]);
    return named ? [[ROLES[role], named]] : [];
  });
  const entries = events.map((event) => ({ ...event, headline: headlineOf(event), approvalUrl: approvalUrl(event) }));
  await request.render('timeline', { ...BELOW_ACTIVITY, ...frame }, { events: entries, facts, ...more });
}

type SignIn = Event & { verdict: FlowSummary };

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

export function addTimelines(router: DashboardRouter): void {
  router.page(`${ACTIVITY}/sign-ins`, async (request) => {
    const page = await readList<Event>(request, EVENTS, { type: 'authorization.request', ...pageWanted(request) });
    const items: SignIn[] = [];
    for (const start of page.items) {
      const { events } = start.flow_id ? await eventsOfFlow(request, start.flow_id) : { events: [start] };
      items.push({ ...start, ...relatedIdsOf(events), verdict: await statusOfFlow(request, events) });
    }
    await request.render('list', ACTIVITY_FRAME, {
      table: await pagedTable(request, SIGN_INS, { ...page, items }),
      blank: {
        title: 'No sign-ins yet',
        text: 'Each attempt to connect a client appears here, with where it stopped if it did.',
      },
    });
  });

  router.page(`${ACTIVITY}/flows/:id`, async (request) => {
    const id = request.param();
    const { events, skipped } = await eventsOfFlow(request, id);
    found(events[0], 'event of a flow', id);
    const title = events.some(({ type }) => /^(authorization|login)\./.test(type)) ? 'Sign-in' : 'Flow';
    const gap = skipped > 0 && { after: FIRST_EVENTS, count: skipped, url: withQuery(ACTIVITY, { flow_id: id }) };
    await showTimeline(request, { title, subject: { id } }, events, {
      verdict: await statusOfFlow(request, events),
      gap,
    });
  });

  router.page(`${ACTIVITY}/events/:id`, async (request) => {
    const event = await request.api.events.get(request.param());
    await showTimeline(request, { title: 'Event', subject: { id: event.id } }, [event], {});
  });
}
