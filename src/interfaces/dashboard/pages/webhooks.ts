import { type JsonObject, sentence, type Text } from '../../../core/index.js';
import type { Problem } from '../../../management/entity.js';
import type { Notice } from '../../../modules/operators/notices.js';
import { deliveries } from '../../../modules/webhooks/deliveries.js';
import { webhooks } from '../../../modules/webhooks/index.js';
import { webhookName } from '../../../modules/webhooks/webhooks.js';
import { path } from '../../../sdk/management.js';
import type { Delivery, Webhook } from '../../../sdk/types.js';
import { addConfirmation } from '../confirmations.js';
import { type Found, find, subpage } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { checks, type Field, Inputs } from '../forms/fields.js';
import { previewTable, type Source, sourceOf } from '../lists.js';
import { ACTIVITY, choicesOf, LIST_PATHS, namesOf, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest, Result } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { statusCell, timeCell } from '../tables.js';

const inputs = new Inputs(webhooks.fields);

const MAX_WARNINGS = 4;
const OUTCOMES = [
  ['', 'All deliveries'],
  ['failure', 'Failed'],
  ['success', 'Delivered'],
];

const kindOf = ({ type }: Webhook): string => (type === 'login' ? 'Login hook' : 'Events');

/** A deleted server stays an option, so that saving never widens the list to every server. */
async function serversField({ api }: DashboardRequest, listed: string[] = []): Promise<Field> {
  const { items, next_page_token } = await api.resources.list({ page_size: 100 });
  const labels = new Map([...listed.map((id): [string, string] => [id, id]), ...choicesOf(items)]);
  const options = [...labels].map(([value, label]) => ({ value, label }));
  return inputs.get('resource_ids', {
    ...checks(options, next_page_token || !options.length ? 'Server IDs' : undefined),
    label: 'Only for these servers',
    help: 'If you select no server, the webhook applies to all. If you select any, it gets no event without a server.',
  });
}

function deliveriesOf({ item, home, route }: Found<Webhook>): Source<Delivery> {
  const source = sourceOf<Delivery>(deliveries, {
    'Event and answer': ({ event_type, event_id, error, answer }) => ({
      icon: error ? 'bad' : 'good',
      text: event_type,
      url: event_type === 'login' ? undefined : ACTIVITY + path`/events/${event_id}`,
      note: error && sentence(error),
      code: answer,
    }),
    Status: ({ status }) => String(status ?? 'None'),
    Duration: ({ duration_ms }) => `${duration_ms} ms`,
    When: ({ create_time }) => timeCell(create_time),
    ...(item.type === 'events' && {
      _Actions: ({ id }) => ({ button: { label: 'Retry', url: home + path`/deliveries/${id}/retry`, isPost: true } }),
    }),
  });
  return { ...source, route: route + deliveries.path };
}

function shownSecret({ plain_secret }: JsonObject): Pick<Notice, 'shownOnce'> {
  const advice = 'Your backend checks the signature of each request with it. It is shown only this once.';
  const text = `POSTERN_WEBHOOK_SECRET=${plain_secret}`;
  return { shownOnce: plain_secret ? { title: 'Copy the secret now', advice, text } : undefined };
}

function noticeOf({ error, status, duration_ms }: Delivery): Result {
  if (error) return { message: '', warnings: [`the request was sent, and failed: ${error}`] };
  return { message: `The webhook answered ${status} in ${duration_ms} ms.` };
}

const pages = definePages<Webhook>(webhooks, {
  columns: {
    Name: (item) => ({ text: webhookName(item), url: pageOf('webhook', item.id), code: item.url }),
    Type: kindOf,
    Backlog: ({ type, backlog }) => (type === 'events' ? backlog.toLocaleString('en') : undefined),
    Status: statusCell,
  },
  list: {
    searchFor: 'Name, URL or ID',
    empty: {
      title: 'No webhooks yet',
      text: 'Add one to tell your backend when a user connects, or to give single sign-on users your own IDs.',
    },
  },
  view: 'webhook',
  async details(request, found) {
    const { resource_ids } = found.item;
    const names = await namesOf(
      request,
      resource_ids.map((resource_id) => ({ resource_id })),
    );
    return {
      servers: resource_ids.map((id) => names.of('resource', id)),
      deliveries: await previewTable(request, deliveriesOf(found), {}, `${found.home}/deliveries`),
    };
  },
  tabs: {
    deliveries: {
      label: 'Deliveries',
      list: (found) => ({
        source: deliveriesOf(found),
        choice: { name: 'outcome', label: 'Outcome', options: OUTCOMES },
        empty: { title: 'No deliveries yet', text: 'Each request to this webhook appears here, with its answer.' },
      }),
    },
  },
  nameOf: webhookName,
  kindOf,
  newForm: async (request) => ({
    values: { type: 'events' },
    sections: [{ fields: [...inputs.pick('url', 'name', 'type', 'event_types'), await serversField(request)] }],
  }),
  async form(request, { type, resource_ids }, values) {
    const own = inputs.pick('url', 'name', ...(type === 'events' ? ['event_types'] : []));
    return { values, sections: [{ fields: [...own, await serversField(request, resource_ids)] }] };
  },
  afterSave: async (_, answer) => shownSecret(answer),
  disableEffect: 'Until you enable it again, Postern calls it only for Send test and Retry.',
});

/** For the overview: what is wrong with any webhook. */
export async function webhookWarnings({ api }: DashboardRequest): Promise<Text[]> {
  const { items } = await api.webhooks.list({ with_problems: true, page_size: 100 });
  const all = items.flatMap(({ problems = [] }) => (problems as Problem[]).map(({ message }) => message));
  if (all.length <= MAX_WARNINGS) return all;
  const shown = all.slice(0, MAX_WARNINGS - 1);
  return [...shown, `the list of webhooks shows ${all.length - shown.length} more problems`];
}

export function addWebhooks(router: DashboardRouter): void {
  const one = `${LIST_PATHS.webhook}/:id`;
  addEntityPages(router, pages);

  router.action(`${one}/test`, webhooks.update, async (request) => {
    const { item, home } = await find(request, pages);
    await request.done(home, noticeOf(await request.api.webhooks.test(item.id)));
  });

  router.action(`${one}/deliveries/:delivery/retry`, webhooks.update, async (request) => {
    const { item, home } = await find(request, pages);
    const delivery = await request.api.webhooks.deliveries(item.id).retry(request.param('delivery'));
    await request.done(`${home}/deliveries`, noticeOf(delivery));
  });

  addConfirmation(router, `${one}/rotate-secret`, webhooks.update, async (request) => {
    const found = await find(request, pages);
    return {
      frame: subpage(found, 'Make a new secret?'),
      effects: () => [
        'For one day, each request is signed with both secrets. Give your backend the new one in that time.',
      ],
      isHarmless: true,
      button: 'Rotate secret',
      cancelUrl: found.home,
      act: () => request.api.webhooks.rotateSecret(found.item.id),
      success: (answer) => ({ message: 'The new secret signs from now on.', ...shownSecret(answer as JsonObject) }),
    };
  });
}
