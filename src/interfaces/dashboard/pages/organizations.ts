import { clientsOf, consentsOf, ofOrganization } from '../../../management/dependents.js';
import { path } from '../../../sdk/management.js';
import type { Domain, Organization } from '../../../sdk/types.js';
import { addConfirmation, some } from '../confirmations.js';
import { addList, addUpkeep, below, type EmptyState, type Found, find, listLink, type Noun } from '../entity-pages.js';
import { policyLosses, withPolicy } from '../forms/client-policy.js';
import { code } from '../forms/fields.js';
import { addForm } from '../forms/form.js';
import { ORGANIZATION_SECTIONS } from '../forms/organization.js';
import { listOf, previewTable, type Source, without } from '../lists.js';
import { PLACES, pageOf } from '../names.js';
import { type Link, withQuery } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { CLIENTS, CONNECTIONS, consentsAt, ORGANIZATIONS, when } from '../tables.js';

const ADD = { label: 'Add organization', url: '/dashboard/new/organization' };

const organizations: Noun<Organization> = {
  key: 'organization',
  word: 'organization',
  plural: 'Organizations',
  section: 'organizations',
  source: ORGANIZATIONS,
  nameOf: ({ display_name }) => display_name,
  tabs: () => ({
    '/clients': 'Machine clients',
    '/connections': 'Single sign-on',
    '/domains': 'Domains',
    '/consents': 'Consents',
  }),
  settings: async (_, values) => ({
    sections: ORGANIZATION_SECTIONS,
    values,
    patchOf: withPolicy,
    lossesOf: async (changes) => policyLosses(values.client_policy, changes),
  }),
  disabling: 'Its machine clients and its users get no tokens until you enable it again.',
  async losses({ db }, { id }) {
    const { domains, connections, users } = await ofOrganization(db, id);
    return [
      'Its name, your ID for it and your notes will be deleted.',
      some(await clientsOf(db, 'organization_id', id), 'machine client', 'will be deleted.'),
      some(connections, 'connection', 'will be deleted.'),
      some(users, 'user', 'who signed in through its connections will be deleted.'),
      some(domains, 'domain', 'will be released, so that addresses there can sign in by other ways.'),
      some(await consentsOf(db, 'organization_id', id), 'consent', 'given in it will be revoked.'),
    ];
  },
};

interface Part {
  title: string;
  source: Source<never>;
  filter: Record<string, string>;
  add?: Link;
  blank: EmptyState;
}

const PARTS: Record<string, (found: Found<Organization>) => Part> = {
  clients: ({ item: { id } }) => ({
    title: 'Machine clients',
    source: without(CLIENTS, 'Belongs to', 'Type'),
    filter: { organization_id: id },
    add: { label: 'Add machine client', url: withQuery('/dashboard/new/client', { organization: id }) },
    blank: {
      title: 'No machine clients yet',
      text: 'Each has an ID and a secret, with which this customer’s programs get tokens for your APIs.',
    },
  }),
  connections: ({ item: { id } }) => ({
    title: 'Single sign-on',
    source: without(CONNECTIONS, 'Organization'),
    filter: { organization_id: id },
    add: { label: 'Add connection', url: withQuery('/dashboard/new/connection', { organization: id }) },
    blank: { title: 'No provider yet', text: 'Connect this customer’s own provider, by SAML or OpenID Connect.' },
  }),
  domains: ({ home, route }) => ({
    title: 'Domains',
    source: {
      route: `${route}/domains`,
      member: 'domains',
      columns: {
        Domain: ({ domain }: Domain) => domain,
        Added: ({ create_time }: Domain) => when(create_time),
        _Actions: ({ id }: Domain) => ({ button: { label: 'Remove', url: home + path`/domains/${id}/delete` } }),
      },
    },
    filter: {},
    add: { label: 'Add domain', url: `${home}/domains/new` },
    blank: { title: 'No domains yet', text: 'Email addresses in its domains lead to its provider.' },
  }),
  consents: ({ item: { id }, home }) => ({
    title: 'Consents',
    source: consentsAt(`${home}/consents`),
    filter: { organization_id: id },
    blank: { title: 'No consents yet', text: 'One appears here when a user of this organization allows a client.' },
  }),
};

export function addOrganizations(router: DashboardRouter): void {
  const one = `${PLACES.organization}/:id`;
  addList(router, organizations, {
    intro: 'Your customers, with their machine clients and their single sign-on.',
    actions: [ADD],
    searchFor: 'Name or ID',
    blank: {
      title: 'No organizations yet',
      text: 'Add one to give a customer API credentials or single sign-on. Your login can also create them.',
    },
  });
  addUpkeep(router, organizations);

  addForm(router, ADD.url, async (request) => ({
    frame: { section: 'organizations', title: ADD.label, parents: [listLink(organizations)] },
    sections: ORGANIZATION_SECTIONS,
    values: {},
    submit: 'Save',
    cancelUrl: PLACES.organization,
    async save(changes) {
      const { organization } = await request.call<{ organization: Organization }>('POST', '/organizations', changes);
      await request.done(pageOf('organization', organization.id), 'The organization is added.');
    },
  }));

  router.page(one, async (request) => {
    const found = await find(request, organizations);
    const parts = [];
    for (const [name, describe] of Object.entries(PARTS)) {
      const part = describe(found);
      parts.push({ ...part, table: await previewTable(request, part.source, part.filter, `${found.home}/${name}`) });
    }
    await request.render('organization', found.frame, { organization: found.item, parts });
  });

  for (const [name, describe] of Object.entries(PARTS)) {
    router.page(`${one}/${name}`, async (request) => {
      const found = await find(request, organizations);
      const { source, filter, add, blank } = describe(found);
      await request.render('list', found.frame, {
        table: await listOf(request, source, filter),
        tools: add ? [add] : [],
        blank,
      });
    });
  }

  addForm(router, `${one}/domains/new`, async (request) => {
    const found = await find(request, organizations);
    const help =
      'Postern does not check who owns it. Once the organization has a provider, addresses there can sign in by no other.';
    return {
      frame: below(found, 'Add domain'),
      sections: [{ fields: [code('domain', 'Domain', { isRequired: true, placeholder: 'acme.com', help })] }],
      values: {},
      submit: 'Save',
      cancelUrl: found.home,
      async save(changes) {
        await request.call('POST', `${found.route}/domains`, changes);
        await request.done(`${found.home}/domains`, 'The domain is added.');
      },
    };
  });

  addConfirmation(router, `${one}/domains/:domain/delete`, async (request) => {
    const found = await find(request, organizations);
    const domains = request.api.organizations.domains(found.item.id);
    const { id, domain } = await domains.get(request.param('domain'));
    return {
      frame: below(found, `Remove ${domain}?`),
      effects: () => [
        'Addresses there no longer lead to this organization’s provider, and no longer count as verified by it.',
        'They can then sign in by your other connections.',
      ],
      button: 'Remove domain',
      cancelUrl: `${found.home}/domains`,
      act: () => domains.delete(id).then(() => request.done(`${found.home}/domains`, `${domain} is removed.`)),
    };
  });
}
