import type { Event } from '../../../sdk/types.js';
import { RANGES, statsOf } from '../charts.js';
import { checklistOf } from '../checklist.js';
import type { DashboardRequest } from '../request.js';
import { type DashboardRouter, HOME } from '../router.js';
import { previewEvents } from './activity.js';
import { webhookWarnings } from './webhooks.js';

async function showChecklist(request: DashboardRequest): Promise<void> {
  const intro = 'A few steps lead to your first token. Each ticks itself off.';
  const tasks = await checklistOf(request);
  const failures = await previewEvents(request, { outcome: 'failure' });
  const warnings = await webhookWarnings(request);
  await request.render(
    'checklist',
    { section: 'overview', title: 'Welcome to Postern', intro },
    { tasks, failures, warnings },
  );
}

export function addOverview(router: DashboardRouter): void {
  router.page(HOME, async (request) => {
    const range = RANGES.find(({ key }) => key === request.query('range')) ?? RANGES[0];
    const stats = await statsOf(request, range);
    if (!stats) return showChecklist(request);

    const latest = async (reason: string): Promise<Event | undefined> =>
      (await request.api.events.list({ reason, page_size: 1, count_up_to: 1 })).items[0];
    const reasons = await Promise.all(
      stats.reasons.map(async (each) => ({ ...each, latest: await latest(each.reason) })),
    );
    const data = {
      ranges: RANGES,
      range,
      ...stats,
      reasons,
      events: await previewEvents(request, {}),
      warnings: await webhookWarnings(request),
    };
    await request.render('overview', { section: 'overview', title: 'Overview' }, data);
  });
}
