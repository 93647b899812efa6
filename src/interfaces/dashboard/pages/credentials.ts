import { credentials } from '../../../modules/credentials/index.js';
import { redirect } from '../../../platform/http/headers.js';
import type { Client, Connection } from '../../../sdk/types.js';
import { some } from '../confirmations.js';
import { addCreate, addObjectPages, find } from '../entity-pages.js';
import { credentialSections } from '../forms/client.js';
import { listOf } from '../lists.js';
import { namesOf, PLACES } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { tokenCommand } from '../snippets.js';
import { CREDENTIALS, clientKind, clientName } from '../tables.js';
import { previewEvents } from './activity.js';
import { addSecrets, secretsTable, shownSecret } from './secrets.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const ADD = { label: 'Add credential', url: '/dashboard/new/credential' };

async function bridgesOf({ api }: DashboardRequest): Promise<Connection[]> {
  return (await api.connections.list({ type: 'bridge', page_size: 100 })).items;
}

const pages = definePages<Client>(credentials, {
  heading: 'API credentials',
  section: 'settings',
  nameOf: clientName,
  kindOf: clientKind,
  newForm: async (request) => ({ sections: credentialSections(await bridgesOf(request)), values: {} }),
  afterSave: async (request, answer) => shownSecret(request, answer),
  form: async (request, values) => ({
    sections: credentialSections(await bridgesOf(request), values.connection_id),
    values,
  }),
  disabling: 'Its secrets and tokens do not work until you enable it again.',
  losses: (_, { secrets, scopes }) => [
    some(secrets.length, 'secret', 'will stop working, and so will its tokens.'),
    scopes.includes('postern:bridge') && 'If your login page uses it, nobody can sign in there.',
    scopes.includes('postern:admin') &&
      'If the postern command uses it, that stops working, also for links to this dashboard.',
  ],
});

export function addCredentials(router: DashboardRouter): void {
  addCreate(router, pages, ADD.url, 'An ID and a secret for the management API.');
  addObjectPages(router, pages);
  addSecrets(router, pages);
  router.page(SETTINGS, async ({ ctx }) => redirect(ctx, PLACES.credential));

  router.page(PLACES.credential, async (request) =>
    request.render('credentials', SETTINGS_FRAME, { table: await listOf(request, CREDENTIALS), add: ADD }),
  );

  router.page(`${PLACES.credential}/:id`, async (request) => {
    const found = await find(request, pages);
    const own = { actor_id: found.item.id };
    await request.render('client', found.frame, {
      client: found.item,
      home: found.home,
      isManaged: true,
      bridge: (await namesOf(request, [found.item])).of('connection', found.item.connection_id),
      warnings: found.item.scopes.length
        ? []
        : ['this credential may do nothing yet; choose what it may do in its settings'],
      secrets: await secretsTable(request, found),
      tokenCommand: tokenCommand(request.services.base, found.item),
      events: await previewEvents(request, own, 'By'),
    });
  });
}
