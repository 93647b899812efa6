import { hasIssuedToken } from '../../../platform/events/counts.js';
import type { Event, Page } from '../../../sdk/types.js';
import { figuresOf, RANGES } from '../charts.js';
import { checklistOf } from '../checklist.js';
import { type DashboardRouter, HOME } from '../router.js';
import { previewEvents } from './activity.js';

export function addOverview(router: DashboardRouter): void {
  router.page(HOME, async (request) => {
    const { db, services } = request;
    await services.activity.flush();
    if (!(await hasIssuedToken(db))) {
      const frame = {
        title: 'Welcome to Postern',
        intro: 'A few steps lead to your first token. Each ticks itself off.',
      };
      return request.render(
        'checklist',
        { section: 'overview', ...frame },
        {
          tasks: await checklistOf(request),
          failures: await previewEvents(request, { outcome: 'failure' }),
        },
      );
    }
    const range = RANGES.find(({ key }) => key === request.query('range')) ?? RANGES[0];
    const { reasons, ...figures } = await figuresOf(db, range);
    const latest = (reason: string): Promise<Page<Event>> =>
      request.api.events.list({ reason, page_size: 1, count_up_to: 1 });
    await request.render(
      'overview',
      { section: 'overview', title: 'Overview' },
      {
        ranges: RANGES,
        range,
        ...figures,
        reasons: await Promise.all(
          reasons.map(async (each) => ({ ...each, latest: (await latest(each.reason)).items[0] })),
        ),
        events: await previewEvents(request, {}),
      },
    );
  });
}
