import { REASONS, withQuery } from '../../../core/index.js';
import { redirect } from '../../../platform/http/index.js';
import { findInActivity } from '../find.js';
import { listOf, previewTable, type Table, withoutColumns } from '../lists.js';
import { ACTIVITY, choicesOf, namesOf } from '../names.js';
import type { DashboardRequest, Frame } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { EVENTS } from '../tables.js';

export const ACTIVITY_FRAME: Frame = {
  section: 'activity',
  title: 'Activity',
  intro: 'What happened, why it failed, and how to fix it.',
  tabs: [
    { label: 'Events', url: ACTIVITY },
    { label: 'Sign-ins', url: `${ACTIVITY}/sign-ins` },
  ],
};

/** The frame of a page that is opened from the list of events. */
export const UNDER_ACTIVITY = { section: 'activity', parents: [{ label: 'Activity', url: ACTIVITY }] };

export const ROLES = {
  resource: 'Server',
  client: 'Client',
  user: 'User',
  connection: 'Connection',
  organization: 'Organization',
  actor: 'By',
};
export type Role = keyof typeof ROLES;
export const roles = Object.keys(ROLES) as Role[];

const OUTCOMES = Object.entries({ '': 'Any', failure: 'Failures', success: 'Successes' });
const REASON_CHOICES = ['', ...Object.keys(REASONS).sort()].map((reason) => [reason, reason || 'Any']);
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

/** The newest events that match, with a link to all of them. */
export function previewEvents(
  request: DashboardRequest,
  filter: Record<string, string>,
  ...hiddenColumns: string[]
): Promise<Table> {
  return previewTable(request, withoutColumns(EVENTS, ...hiddenColumns), filter, withQuery(ACTIVITY, filter));
}

function sinceOf(period: string | undefined): string | undefined {
  const [, count, unit] = /^(\d{1,3})([hd])$/.exec(period ?? '') ?? [];
  return count ? new Date(Date.now() - Number(count) * (unit === 'd' ? 24 : 1) * 3_600_000).toISOString() : period;
}

async function showEvents(request: DashboardRequest): Promise<void> {
  const filters = ['outcome', 'type', 'reason', 'since', 'flow_id', ...roles.map((role) => `${role}_id`)];
  const chosen = Object.fromEntries(filters.map((name) => [name, request.query(name)]));
  const find = request.query('find');
  const matches = find ? await findInActivity(request, find, chosen) : [];
  if (matches.length === 1) return redirect(request.ctx, matches[0]?.url ?? '');

  const names = await namesOf(request, [chosen]);
  const { items: servers } = await request.api.resources.list({ page_size: 100 });
  const activeFilters = [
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

  await request.render('activity', ACTIVITY_FRAME, {
    find,
    matches,
    choices: [
      { name: 'outcome', label: 'Outcome', options: OUTCOMES },
      { name: 'type', label: 'Type', options: TYPES },
      { name: 'reason', label: 'Reason', options: REASON_CHOICES },
      { name: 'resource_id', label: 'Server', options: [['', 'Any'], ...choicesOf(servers)] },
      { name: 'since', label: 'Time', options: PERIODS },
    ]
      .filter(({ name }) => !activeFilters.some((each) => each.name === name))
      .map((choice) => ({ ...choice, value: chosen[choice.name] })),
    activeFilters: activeFilters.map((each) => ({
      ...each,
      value: chosen[each.name],
      url: withQuery(ACTIVITY, { ...chosen, [each.name]: undefined }),
    })),
    isFiltered: find !== undefined || Object.values(chosen).some(Boolean),
    table: find ? { total: 0 } : await listOf(request, EVENTS, { ...chosen, type, only, since: sinceOf(chosen.since) }),
  });
}

export function addActivity(router: DashboardRouter): void {
  router.page(ACTIVITY, showEvents);
}
