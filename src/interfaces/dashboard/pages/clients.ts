import { invalid } from '../../../core/index.js';
import { defaultsOf } from '../../../core/validation.js';
import { isDynamicClient } from '../../../modules/clients/clients.js';
import { clients } from '../../../modules/clients/index.js';
import { organizationClientSchema } from '../../../modules/clients/schemas.js';
import { path } from '../../../sdk/management.js';
import type { Client } from '../../../sdk/types.js';
import { countLine } from '../confirmations.js';
import { create, type Found, find, listSubpage, subpage } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { organizationClientSections, serverClientSections } from '../forms/client.js';
import { addForm, type Form } from '../forms/form.js';
import { chosenOrganization, organizationField } from '../forms/organization.js';
import { withoutColumns } from '../lists.js';
import { LIST_PATHS, namesOf, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { tokenCommand } from '../snippets.js';
import { CLIENTS, clientKind, clientName, consentsAt } from '../tables.js';
import { previewEvents } from './activity.js';
import { addSecrets, secretsTable, shownSecret } from './secrets.js';
import { serverPages } from './servers.js';

const ADD = { label: 'Add machine client', url: '/dashboard/new/client' };

const KIND_CHOICES = [
  ['', 'All clients'],
  ['organization', 'Of organizations'],
  ['resource', 'Added to a server'],
  ['self_registered', 'Self-registered'],
  ['metadata_document', 'With a metadata document'],
];

const pages = definePages<Client>(clients, {
  columns: withoutColumns(CLIENTS, 'Added').columns,
  list: {
    choice: { name: 'kind', label: 'Type', options: KIND_CHOICES },
    empty: {
      title: 'No clients yet',
      text: 'MCP clients appear here when they first connect. Machine clients are yours to add.',
    },
  },
  add: ADD,
  newForm: false,
  view: 'client',
  details: detailsOf,
  nameOf: clientName,
  kindOf: clientKind,
  tabs: {
    consents: {
      label: 'Consents',
      isFor: ({ redirect_uris }) => redirect_uris !== undefined,
      list: ({ item, home }) => ({
        source: withoutColumns(consentsAt(`${home}/consents`), 'Client'),
        filter: { client_id: item.id },
        empty: { title: 'No consents', text: 'No user has allowed this client.' },
      }),
    },
  },
  async form(request, client, values) {
    if (client.kind === 'organization') return { values, sections: organizationClientSections() };
    if (client.kind !== 'resource') return { values, sections: [] };
    const server = await request.api.resources.get(client.resource_id ?? '');
    return { values, sections: serverClientSections(server, client.redirect_uris !== undefined, client) };
  },
  afterSave: async (request, answer) => shownSecret(request, answer),
  disableEffect: 'It gets no tokens until you enable it again.',
  deleteEffects: (count, { kind, secrets }) => [
    'It gets no more tokens.',
    countLine(secrets.length, 'secret', 'will stop working.'),
    countLine(count('consent'), 'consent', 'will be revoked.'),
    isDynamicClient({ kind }) && 'It can come back by itself, and ask users again.',
  ],
});

async function detailsOf(request: DashboardRequest, found: Found<Client>): Promise<object> {
  const { item: client } = found;
  const names = await namesOf(request, [client]);
  return {
    isManaged: ['organization', 'resource'].includes(client.kind),
    isDynamic: isDynamicClient(client),
    owner: names.of('organization', client.organization_id) ?? names.of('resource', client.resource_id),
    secrets: await secretsTable(request, found),
    tokenCommand: tokenCommand(request.services.base, client),
    events: await previewEvents(request, { client_id: client.id }, 'About'),
  };
}

async function newServerClient(request: DashboardRequest, serverId: string): Promise<Form> {
  const found = await find(request, serverPages, serverId);
  const signsIn = request.query('kind') === 'sign-in';
  return {
    frame: signsIn
      ? subpage(found, 'Add sign-in client', 'An app that users sign in to, and that does not register itself.')
      : subpage(found, ADD.label, 'A program that calls this server as itself, with no user.'),
    sections: serverClientSections(found.item, signsIn),
    values: { scopes: signsIn ? [] : found.item.default_scopes },
    cancelUrl: `${found.home}/clients`,
    async save(changes, { scopes = [] }) {
      // Without redirect URIs, the API would create a machine client.
      if (signsIn && !(changes.redirect_uris as string[] | undefined)?.length)
        throw invalid('redirect_uris', 'is required');
      await create(request, pages, { ...changes, scopes }, `${found.route}/clients`);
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
  const owner = { ...(await organizationField(request, 'Choose one')), isRequired: true };
  return {
    frame: listSubpage(
      pages,
      ADD.label,
      'API credentials for one of your customers. For a program that calls an MCP server, add one on that server’s Clients tab instead.',
    ),
    prerequisite: owner.options?.length === 1 ? NEEDS_ORGANIZATION : undefined,
    sections: organizationClientSections(owner),
    values,
    cancelUrl: values.organization_id ? pageOf('organization', values.organization_id) : LIST_PATHS.client,
    async save(changes) {
      const { organization_id: given, ...body } = { ...values, ...changes };
      const id = await chosenOrganization(request, given);
      if (!id) throw invalid('organization_id', 'is required');
      await create(request, pages, body, path`/organizations/${id}/clients`);
    },
  };
}

export function addClients(router: DashboardRouter): void {
  addEntityPages(router, pages);
  addSecrets(router, pages);

  addForm(router, ADD.url, clients.create, (request) => {
    const serverId = request.query('server');
    return serverId ? newServerClient(request, serverId) : newOrganizationClient(request);
  });
}
