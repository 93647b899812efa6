import { getClient, isSelfMade, KINDS } from '../../directory/clients/clients.js';
import { clientWarnings } from '../../directory/clients/managed.js';
import { organizationClientSchema } from '../../directory/clients/schemas.js';
import { consentsOf } from '../../directory/dependents.js';
import { defaultsOf, invalid } from '../../directory/fields.js';
import type { JsonObject } from '../../http/input.js';
import { path } from '../../sdk/management.js';
import type { Client, CreatedClient } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { organizationClientSections, serverClientSections } from '../forms/client.js';
import { addForm, type Form } from '../forms/form.js';
import { chosenOrganization, organizationField } from '../forms/organization.js';
import { listOf, without } from '../lists.js';
import { namesOf, PLACES, pageOf } from '../names.js';
import { addUpkeep, below, find, listLink, type Noun } from '../nouns.js';
import { some } from '../questions.js';
import { tokenCommand } from '../snippets.js';
import { CLIENTS, clientKind, clientName, consentsAt } from '../tables.js';
import type { Visit } from '../visit.js';
import { glanceAtEvents } from './activity.js';
import { addSecrets, secretNotice, secretsTable } from './secrets.js';
import { servers } from './servers.js';

const ADD = { label: 'Add machine client', url: '/dashboard/new/client' };

const KIND_CHOICES = [
  ['', 'All clients'],
  ['organization', 'Of organizations'],
  ['resource', 'Added to a server'],
  ['self_registered', 'Self-registered'],
  ['metadata_document', 'With a metadata document'],
];

const stored = ({ db }: Visit, id: string): ReturnType<typeof getClient> => getClient(db, { kinds: [...KINDS] }, id);

const clients: Noun<Client> = {
  key: 'client',
  word: 'client',
  plural: 'Clients',
  section: 'clients',
  source: CLIENTS,
  nameOf: clientName,
  kindOf: clientKind,
  tabs: ({ redirect_uris }): Record<string, string> => (redirect_uris ? { '/consents': 'Consents' } : {}),
  async settings(visit, client) {
    const values = (await stored(visit, client.id)).fields;
    if (client.kind === 'organization') return { values, sections: organizationClientSections() };
    if (client.kind !== 'resource') return { values, sections: [] };
    const server = await visit.api.resources.get(client.resource_id ?? '');
    return { values, sections: serverClientSections(server, client.redirect_uris !== undefined, client) };
  },
  disabling: 'It gets no tokens until you enable it again.',
  losses: async ({ db }, { id, kind, secrets }) => [
    'It gets no more tokens. A server that checks offline takes those that it has until they expire.',
    some(secrets.length, 'secret', 'will stop working.'),
    some(await consentsOf(db, 'client_id', id), 'consent', 'will be revoked.'),
    isSelfMade({ kind }) && 'It can come back by itself, and ask users again.',
  ],
};

async function create(visit: Visit, route: string, body: JsonObject): Promise<void> {
  const { client, plain_secret } = await visit.call<CreatedClient>('POST', route, body);
  await visit.done(pageOf('client', client.id), secretNotice(visit, 'The client is added.', client, plain_secret));
}

async function newServerClient(visit: Visit, serverId: string): Promise<Form> {
  const found = await find(visit, servers, serverId);
  const signsIn = visit.query('kind') === 'sign-in';
  return {
    frame: signsIn
      ? below(found, 'Add sign-in client', 'An app that users sign in to, and that does not register itself.')
      : below(found, ADD.label, 'A program that calls this server as itself, with no user.'),
    sections: serverClientSections(found.item, signsIn),
    values: { scopes: signsIn ? [] : found.item.default_scopes },
    submit: 'Save',
    cancelUrl: `${found.home}/clients`,
    async save(changes, { scopes = [] }) {
      // Without any, the API would make a machine client.
      if (signsIn && !(changes.redirect_uris as string[] | undefined)?.length)
        throw invalid('redirect_uris is required');
      await create(visit, `${found.route}/clients`, { ...changes, scopes });
    },
  };
}

const NEEDS_ORGANIZATION = {
  title: 'First, an organization',
  text: 'A machine client belongs to one of your customers.',
  link: { label: 'Add organization', url: '/dashboard/new/organization' },
};

async function newOrganizationClient(visit: Visit): Promise<Form> {
  const values = { organization_id: visit.query('organization'), expiry: defaultsOf(organizationClientSchema).expiry };
  const [first, ...rest] = organizationClientSections();
  const owner = { ...(await organizationField(visit, 'Choose one')), isRequired: true };
  return {
    frame: {
      section: 'clients',
      title: ADD.label,
      intro:
        'API credentials for one of your customers. For a program that calls an MCP server, add one on that server’s Clients tab instead.',
      parents: [listLink(clients)],
    },
    prerequisite: owner.options?.length === 1 ? NEEDS_ORGANIZATION : undefined,
    sections: [{ fields: [owner, ...(first?.fields ?? [])] }, ...rest],
    values,
    submit: 'Save',
    cancelUrl: values.organization_id ? pageOf('organization', values.organization_id) : PLACES.client,
    async save(changes) {
      const { organization_id: given, ...body } = { ...values, ...changes };
      const id = await chosenOrganization(visit, given);
      if (!id) throw invalid('organization_id is required');
      await create(visit, path`/organizations/${id}/clients`, body);
    },
  };
}

export function addClients(door: Door): void {
  const one = `${PLACES.client}/:id`;
  addUpkeep(door, clients);
  addSecrets(door, clients);

  addForm(door, ADD.url, (visit) => {
    const serverId = visit.query('server');
    return serverId ? newServerClient(visit, serverId) : newOrganizationClient(visit);
  });

  door.page(PLACES.client, async (visit) => {
    const [search, kind] = [visit.query('search'), visit.query('kind')];
    const intro = 'Machine clients, and the apps that users sign in to.';
    await visit.render(
      'list',
      { section: 'clients', title: clients.plural, intro, actions: [ADD] },
      {
        table: await listOf(visit, without(CLIENTS, 'Added'), { search, kind }),
        search,
        searchFor: 'Name or ID',
        choice: { name: 'kind', label: 'Type', value: kind, options: KIND_CHOICES },
        blank: {
          title: 'No clients yet',
          text: 'MCP clients appear here when they first connect. Machine clients are yours to add.',
        },
      },
    );
  });

  door.page(one, async (visit) => {
    const { db, services } = visit;
    const found = await find(visit, clients);
    const { item: client, home, frame } = found;
    const names = await namesOf(db, [client]);
    const own = { client_id: client.id };
    await visit.render('client', frame, {
      client,
      home,
      isManaged: ['organization', 'resource'].includes(client.kind),
      isSelfMade: isSelfMade(client),
      owner: names.of('organization', client.organization_id) ?? names.of('resource', client.resource_id),
      warnings: await clientWarnings(db, services.base, await stored(visit, client.id)),
      secrets: await secretsTable(visit, found),
      tokenCommand: tokenCommand(services.base, client),
      events: await glanceAtEvents(visit, own, 'About'),
    });
  });

  door.page(`${one}/consents`, async (visit) => {
    const { item, home, frame } = await find(visit, clients);
    await visit.render('list', frame, {
      table: await listOf(visit, without(consentsAt(`${home}/consents`), 'Client'), { client_id: item.id }),
      blank: { title: 'No consents', text: 'No user has allowed this client.' },
    });
  });
}
