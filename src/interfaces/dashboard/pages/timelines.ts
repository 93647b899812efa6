import { found, sentence, withQuery } from '../../../core/index.js';
import type { Event } from '../../../sdk/types.js';
import { type FlowSummary, statusOfFlow } from '../flow-status.js';
import { type Columns, pagedTable, pagingOf, readList } from '../lists.js';
import { ACTIVITY, type Named, namesOf, type RelatedIds } from '../names.js';
import type { DashboardRequest, Frame } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { EVENTS, eventPage, timeCell } from '../tables.js';
import { headlineOf } from '../wording.js';
import { ACTIVITY_FRAME, ROLES, type Role, roles, UNDER_ACTIVITY } from './activity.js';
import { approvalUrl } from './approvals.js';

/** The first events show how a flow began, and the last its current state. The rest are refreshes and calls. */
const [FIRST_EVENTS, LAST_EVENTS] = [30, 15];

async function eventsOfFlow(request: DashboardRequest, flow_id: string): Promise<{ events: Event[]; skipped: number }> {
  const { events } = request.api;
  const first = await events.list({ flow_id, order: 'oldest', page_size: FIRST_EVENTS });
  const page_size = Math.min(first.total_size - first.items.length, LAST_EVENTS);
  const last = page_size > 0 ? (await events.list({ flow_id, page_size, count_up_to: 1 })).items.reverse() : [];
  return { events: [...first.items, ...last], skipped: first.total_size - first.items.length - last.length };
}

/** The ids in any event of a flow. The backend that posts the user is not shown as the flow's actor. */
function relatedIdsOf(events: Event[]): RelatedIds {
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
  await request.render('timeline', { ...UNDER_ACTIVITY, ...frame }, { events: entries, facts, involved, ...more });
}

type SignIn = Event & { summary: FlowSummary };

const SIGN_INS: Columns<SignIn> = {
  Outcome: ({ summary, ...event }) => ({
    icon: summary.tone,
    text: summary.label,
    url: eventPage(event),
    note: summary.tone === 'good' ? undefined : sentence(summary.message),
  }),
  Client: ({ client_id }, names) => names.of('client', client_id),
  User: ({ user_id }, names) => names.of('user', user_id),
  Server: ({ resource_id }, names) => names.of('resource', resource_id),
  Began: ({ time }) => timeCell(time),
};

export function addTimelines(router: DashboardRouter): void {
  router.page(`${ACTIVITY}/sign-ins`, async (request) => {
    const page = await readList<Event>(request, EVENTS, { type: 'authorization.request', ...pagingOf(request) });
    const items: SignIn[] = [];
    for (const start of page.items) {
      const { events } = start.flow_id ? await eventsOfFlow(request, start.flow_id) : { events: [start] };
      items.push({ ...start, ...relatedIdsOf(events), summary: await statusOfFlow(request, events) });
    }
    await request.render('list', ACTIVITY_FRAME, {
      table: await pagedTable(request, SIGN_INS, { ...page, items }),
      empty: {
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
      summary: await statusOfFlow(request, events),
      gap,
    });
  });

  router.page(`${ACTIVITY}/events/:id`, async (request) => {
    const event = await request.api.events.get(request.param());
    await showTimeline(request, { title: 'Event', subject: { id: event.id } }, [event], {});
  });
}
