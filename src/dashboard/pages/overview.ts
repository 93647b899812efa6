import { hasIssuedToken } from '../../activity/counts.js';
import type { Event, Page } from '../../sdk/types.js';
import { figuresOf, RANGES } from '../charts.js';
import { checklistOf } from '../checklist.js';
import { type Door, HOME } from '../door.js';
import { glanceAtEvents } from './activity.js';

export function addOverview(door: Door): void {
  door.page(HOME, async (visit) => {
    const { db, services } = visit;
    await services.activity.flush();
    if (!(await hasIssuedToken(db))) {
      const frame = {
        title: 'Welcome to Postern',
        intro: 'A few steps lead to your first token. Each ticks itself off.',
      };
      return visit.render(
        'checklist',
        { section: 'overview', ...frame },
        {
          tasks: await checklistOf(visit),
          failures: await glanceAtEvents(visit, { outcome: 'failure' }),
        },
      );
    }
    const range = RANGES.find(({ key }) => key === visit.query('range')) ?? RANGES[0];
    const { reasons, ...figures } = await figuresOf(db, range);
    const latest = (reason: string): Promise<Page<Event>> =>
      visit.api.events.list({ reason, page_size: 1, count_up_to: 1 });
    await visit.render(
      'overview',
      { section: 'overview', title: 'Overview' },
      {
        ranges: RANGES,
        range,
        ...figures,
        reasons: await Promise.all(
          reasons.map(async (each) => ({ ...each, latest: (await latest(each.reason)).items[0] })),
        ),
        events: await glanceAtEvents(visit, {}),
      },
    );
  });
}
