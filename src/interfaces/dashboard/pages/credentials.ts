import { credentials } from '../../../modules/credentials/index.js';
import { redirect } from '../../../platform/http/index.js';
import type { Client, Connection } from '../../../sdk/types.js';
import { countLine } from '../confirmations.js';
import { addEntityPages } from '../entity-routes.js';
import { credentialSections } from '../forms/client.js';
import { listOf } from '../lists.js';
import { LIST_PATHS, namesOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { tokenCommand } from '../snippets.js';
import { CREDENTIALS, clientKind, clientName } from '../tables.js';
import { previewEvents } from './activity.js';
import { addSecrets, secretsTable, shownSecret } from './secrets.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

async function bridgesOf({ api }: DashboardRequest): Promise<Connection[]> {
  return (await api.connections.list({ type: 'bridge', page_size: 100 })).items;
}

const pages = definePages<Client>(credentials, {
  heading: 'API credentials',
  section: 'settings',
  columns: CREDENTIALS.columns,
  list: false,
  addIntro: 'An ID and a secret for the management API.',
  view: 'client',
  details: async (request, found) => ({
    isManaged: true,
    bridge: (await namesOf(request, [found.item])).of('connection', found.item.connection_id),
    creator: (await namesOf(request, [{ actor_id: found.item.created_by }])).of('actor', found.item.created_by),
    warnings: found.item.scopes.length
      ? []
      : ['this credential may do nothing yet; choose what it may do in its settings'],
    secrets: await secretsTable(request, found),
    tokenCommand: tokenCommand(request.services.base, found.item),
    events: await previewEvents(request, { actor_id: found.item.id }, 'By'),
  }),
  nameOf: clientName,
  kindOf: clientKind,
  newForm: async (request) => ({ sections: credentialSections(await bridgesOf(request)), values: {} }),
  afterSave: async (request, answer) => shownSecret(request, answer),
  form: async (request, values) => ({
    sections: credentialSections(await bridgesOf(request), values.connection_id),
    values,
  }),
  disableEffect: 'Its secrets and tokens do not work until you enable it again.',
  deleteEffects: (_, { secrets }) => [
    countLine(secrets.length, 'secret', 'will stop working, and so will its tokens.'),
  ],
});

export function addCredentials(router: DashboardRouter): void {
  addEntityPages(router, pages);
  addSecrets(router, pages);
  router.page(SETTINGS, async ({ ctx }) => redirect(ctx, LIST_PATHS.credential));

  router.page(LIST_PATHS.credential, async (request) => {
    const table = await listOf(request, CREDENTIALS);
    await request.render('credentials', SETTINGS_FRAME, { table, add: pages.add });
  });
}
