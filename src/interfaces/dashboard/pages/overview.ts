import type { Event, Page } from '../../../sdk/types.js';
import { figuresOf, RANGES } from '../charts.js';
import { checklistOf } from '../checklist.js';
import { type DashboardRouter, HOME } from '../router.js';
import { previewEvents } from './activity.js';

export function addOverview(router: DashboardRouter): void {
  router.page(HOME, async (request) => {
    const range = RANGES.find(({ key }) => key === request.query('range')) ?? RANGES[0];
    const figures = await figuresOf(request, range);
    if (!figures) {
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
          figures.reasons.map(async (each) => ({ ...each, latest: (await latest(each.reason)).items[0] })),
        ),
        events: await previewEvents(request, {}),
      },
    );
  });
}
