import { redirect } from '../../http/headers.js';
import type { Client, Connection, CreatedClient } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { credentialSections } from '../forms/client.js';
import { addForm } from '../forms/form.js';
import { listOf } from '../lists.js';
import { namesOf, PLACES, pageOf } from '../names.js';
import { addUpkeep, find, listLink, type Noun } from '../nouns.js';
import { some } from '../questions.js';
import { tokenCommand } from '../snippets.js';
import { CREDENTIALS, clientKind, clientName } from '../tables.js';
import type { Visit } from '../visit.js';
import { glanceAtEvents } from './activity.js';
import { addSecrets, secretNotice, secretsTable } from './secrets.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const ADD = { label: 'Add credential', url: '/dashboard/new/credential' };

async function bridgesOf({ api }: Visit): Promise<Connection[]> {
  return (await api.connections.list({ type: 'bridge', page_size: 100 })).items;
}

const credentials: Noun<Client> = {
  key: 'credential',
  member: 'client',
  word: 'credential',
  plural: 'API credentials',
  section: 'settings',
  source: CREDENTIALS,
  nameOf: clientName,
  kindOf: clientKind,
  settings: async (visit, values) => ({
    sections: credentialSections(await bridgesOf(visit), values.connection_id),
    values,
  }),
  disabling: 'Its secrets and tokens do not work until you enable it again.',
  losses: async (_, { secrets, scopes }) => [
    some(secrets.length, 'secret', 'will stop working, and so will its tokens.'),
    scopes.includes('postern:bridge') && 'If your login page uses it, nobody can sign in there.',
    scopes.includes('postern:admin') &&
      'If the postern command uses it, that stops working, also for links to this dashboard.',
  ],
};

export function addCredentials(door: Door): void {
  addUpkeep(door, credentials);
  addSecrets(door, credentials);
  door.page(SETTINGS, async ({ ctx }) => redirect(ctx, PLACES.credential));

  door.page(PLACES.credential, async (visit) =>
    visit.render('credentials', SETTINGS_FRAME, { table: await listOf(visit, CREDENTIALS), add: ADD }),
  );

  addForm(door, ADD.url, async (visit) => ({
    frame: {
      section: 'settings',
      title: ADD.label,
      intro: 'An ID and a secret for the management API.',
      parents: [listLink(credentials)],
    },
    sections: credentialSections(await bridgesOf(visit)),
    values: {},
    submit: 'Save',
    cancelUrl: PLACES.credential,
    async save(changes) {
      const { client, plain_secret } = await visit.call<CreatedClient>('POST', '/credentials', changes);
      await visit.done(
        pageOf('credential', client.id),
        secretNotice(visit, 'The credential is added.', client, plain_secret),
      );
    },
  }));

  door.page(`${PLACES.credential}/:id`, async (visit) => {
    const found = await find(visit, credentials);
    const own = { actor_id: found.item.id };
    await visit.render('client', found.frame, {
      client: found.item,
      home: found.home,
      isManaged: true,
      bridge: (await namesOf(visit.db, [found.item])).of('connection', found.item.connection_id),
      warnings: found.item.scopes.length
        ? []
        : ['this credential may do nothing yet; choose what it may do in its settings'],
      secrets: await secretsTable(visit, found),
      tokenCommand: tokenCommand(visit.services.base, found.item),
      events: await glanceAtEvents(visit, own, 'By'),
    });
  });
}
