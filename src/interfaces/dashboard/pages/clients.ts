import { defaultsOf, invalid } from '../../../core/fields.js';
import { consentsOf } from '../../../management/dependents.js';
import { getClient, isDynamicClient, KINDS } from '../../../modules/clients/clients.js';
import { clientWarnings } from '../../../modules/clients/managed.js';
import { organizationClientSchema } from '../../../modules/clients/schemas.js';
import type { JsonObject } from '../../../platform/http/input.js';
import { path } from '../../../sdk/management.js';
import type { Client, CreatedClient } from '../../../sdk/types.js';
import { some } from '../confirmations.js';
import { addUpkeep, below, find, listLink, type Noun } from '../entity-pages.js';
import { organizationClientSections, serverClientSections } from '../forms/client.js';
import { addForm, type Form } from '../forms/form.js';
import { chosenOrganization, organizationField } from '../forms/organization.js';
import { listOf, without } from '../lists.js';
import { namesOf, PLACES, pageOf } from '../names.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { tokenCommand } from '../snippets.js';
import { CLIENTS, clientKind, clientName, consentsAt } from '../tables.js';
import { previewEvents } from './activity.js';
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

const stored = ({ db }: DashboardRequest, id: string): ReturnType<typeof getClient> =>
  getClient(db, { kinds: [...KINDS] }, id);

const clients: Noun<Client> = {
  key: 'client',
  word: 'client',
  plural: 'Clients',
  section: 'clients',
  source: CLIENTS,
  nameOf: clientName,
  kindOf: clientKind,
  tabs: ({ redirect_uris }): Record<string, string> => (redirect_uris ? { '/consents': 'Consents' } : {}),
  async settings(request, client) {
    const values = (await stored(request, client.id)).fields;
    if (client.kind === 'organization') return { values, sections: organizationClientSections() };
    if (client.kind !== 'resource') return { values, sections: [] };
    const server = await request.api.resources.get(client.resource_id ?? '');
    return { values, sections: serverClientSections(server, client.redirect_uris !== undefined, client) };
  },
  disabling: 'It gets no tokens until you enable it again.',
  losses: async ({ db }, { id, kind, secrets }) => [
    'It gets no more tokens. A server that checks offline takes those that it has until they expire.',
    some(secrets.length, 'secret', 'will stop working.'),
    some(await consentsOf(db, 'client_id', id), 'consent', 'will be revoked.'),
    isDynamicClient({ kind }) && 'It can come back by itself, and ask users again.',
  ],
};

async function create(request: DashboardRequest, route: string, body: JsonObject): Promise<void> {
  const { client, plain_secret } = await request.call<CreatedClient>('POST', route, body);
  await request.done(pageOf('client', client.id), secretNotice(request, 'The client is added.', client, plain_secret));
}

async function newServerClient(request: DashboardRequest, serverId: string): Promise<Form> {
  const found = await find(request, servers, serverId);
  const signsIn = request.query('kind') === 'sign-in';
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
      await create(request, `${found.route}/clients`, { ...changes, scopes });
    },
  };
}

const NEEDS_ORGANIZATION = {
  title: 'First, an organization',
  text: 'A machine client belongs to one of your customers.',
  link: { label: 'Add organization', url: '/dashboard/new/organization' },
};

async function newOrganizationClient(request: DashboardRequest): Promise<Form> {
  const values = {
    organization_id: request.query('organization'),
    expiry: defaultsOf(organizationClientSchema).expiry,
  };
  const [first, ...rest] = organizationClientSections();
  const owner = { ...(await organizationField(request, 'Choose one')), isRequired: true };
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
      const id = await chosenOrganization(request, given);
      if (!id) throw invalid('organization_id is required');
      await create(request, path`/organizations/${id}/clients`, body);
    },
  };
}

export function addClients(router: DashboardRouter): void {
  const one = `${PLACES.client}/:id`;
  addUpkeep(router, clients);
  addSecrets(router, clients);

  addForm(router, ADD.url, (request) => {
    const serverId = request.query('server');
    return serverId ? newServerClient(request, serverId) : newOrganizationClient(request);
  });

  router.page(PLACES.client, async (request) => {
    const [search, kind] = [request.query('search'), request.query('kind')];
    const intro = 'Machine clients, and the apps that users sign in to.';
    await request.render(
      'list',
      { section: 'clients', title: clients.plural, intro, actions: [ADD] },
      {
        table: await listOf(request, without(CLIENTS, 'Added'), { search, kind }),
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

  router.page(one, async (request) => {
    const { db, services } = request;
    const found = await find(request, clients);
    const { item: client, home, frame } = found;
    const names = await namesOf(db, [client]);
    const own = { client_id: client.id };
    await request.render('client', frame, {
      client,
      home,
      isManaged: ['organization', 'resource'].includes(client.kind),
      isDynamic: isDynamicClient(client),
      owner: names.of('organization', client.organization_id) ?? names.of('resource', client.resource_id),
      warnings: await clientWarnings(db, services.base, await stored(request, client.id)),
      secrets: await secretsTable(request, found),
      tokenCommand: tokenCommand(services.base, client),
      events: await previewEvents(request, own, 'About'),
    });
  });

  router.page(`${one}/consents`, async (request) => {
    const { item, home, frame } = await find(request, clients);
    await request.render('list', frame, {
      table: await listOf(request, without(consentsAt(`${home}/consents`), 'Client'), { client_id: item.id }),
      blank: { title: 'No consents', text: 'No user has allowed this client.' },
    });
  });
}
