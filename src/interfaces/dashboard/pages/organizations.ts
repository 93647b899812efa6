import { withQuery } from '../../../core/index.js';
import { organizations } from '../../../modules/organizations/index.js';
import type { Organization } from '../../../sdk/types.js';
import { countLine } from '../confirmations.js';
import type { Found } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { CLIENT_POLICY, withPolicy } from '../forms/client-policy.js';
import { Inputs } from '../forms/fields.js';
import { previewTable, withoutColumns } from '../lists.js';
import { pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { CLIENTS, CONNECTIONS, consentsAt, statusCell, timeCell, USERS } from '../tables.js';

const sections = [
  { fields: [...new Inputs(organizations.fields).pick('display_name', 'external_id', 'metadata'), CLIENT_POLICY] },
];

const pages = definePages<Organization>(organizations, {
  columns: {
    Name: ({ id, display_name }) => ({ text: display_name, url: pageOf('organization', id), code: id }),
    'External ID': ({ external_id }) => ({ code: external_id }),
    Added: ({ create_time }) => timeCell(create_time),
    Status: statusCell,
  },
  list: {
    empty: {
      title: 'No organizations yet',
      text: 'Add one to give a customer API credentials or single sign-on. Your login can also create them.',
    },
  },
  view: 'organization',
  details: detailsOf,
  tabs: {
    clients: {
      label: 'Machine clients',
      list: ({ item: { id } }) => ({
        source: withoutColumns(CLIENTS, 'Belongs to', 'Type'),
        filter: { organization_id: id },
        buttons: [{ label: 'Add machine client', url: withQuery('/dashboard/new/client', { organization: id }) }],
        empty: {
          title: 'No machine clients yet',
          text: 'Each has an ID and a secret, with which this customer’s programs get tokens for your APIs.',
        },
      }),
    },
    connections: {
      label: 'Single sign-on',
      list: ({ item: { id } }) => ({
        source: withoutColumns(CONNECTIONS, 'Organization'),
        filter: { organization_id: id },
        buttons: [{ label: 'Add connection', url: withQuery('/dashboard/new/connection', { organization: id }) }],
        empty: { title: 'No provider yet', text: 'Connect this customer’s own provider, by SAML or OpenID Connect.' },
      }),
    },
    domains: { label: 'Domains' },
    users: {
      label: 'Users',
      list: ({ item: { id } }) => ({
        source: USERS,
        filter: { organization_id: id },
        empty: { title: 'No users yet', text: 'A user appears here once they have signed in to this organization.' },
      }),
    },
    consents: {
      label: 'Consents',
      list: ({ item: { id }, home }) => ({
        source: consentsAt(`${home}/consents`),
        filter: { organization_id: id },
        empty: { title: 'No consents yet', text: 'One appears here when a user of this organization allows a client.' },
      }),
    },
  },
  newForm: async () => ({ sections, values: {} }),
  form: async (_, values) => ({
    sections,
    values,
    patchOf: withPolicy,
  }),
  disableEffect: 'Its machine clients and its users get no tokens until you enable it again.',
  deleteEffects: (count) => [
    'Its name, your ID for it and your notes will be deleted.',
    countLine(count('client'), 'machine client', 'will be deleted.'),
    countLine(count('connection'), 'connection', 'will be deleted.'),
    countLine(count('user'), 'user', 'who signed in through its connections will be deleted.'),
    countLine(count('domain'), 'domain', 'will be released, so that addresses there can sign in by other ways.'),
    countLine(count('consent'), 'consent', 'given in it will be revoked.'),
  ],
});

/** The newest entries of each tab. */
async function detailsOf(request: DashboardRequest, found: Found<Organization>): Promise<object> {
  const parts = [];
  for (const [name, { label, list }] of Object.entries(pages.tabs)) {
    if (!list) continue;
    const { source, filter = {}, buttons = [], empty } = list(found);
    const table = await previewTable(request, source, filter, `${found.home}/${name}`);
    parts.push({ title: label, empty, add: buttons[0], table });
  }
  return { parts };
}

export function addOrganizations(router: DashboardRouter): void {
  addEntityPages(router, pages);
}
