import { Failure, type JsonObject, msg, newId, withQuery } from '../../../core/index.js';
import { callbackUrl, connectionUrl, isExternalType } from '../../../modules/connections/connections.js';
import { connections, hasDefaultConnection } from '../../../modules/connections/index.js';
import { trustsEmail } from '../../../modules/connections/provider-identity.js';
import { LOGIN_TYPES } from '../../../modules/connections/schemas.js';
import { credentials } from '../../../modules/credentials/index.js';
import { redirect } from '../../../platform/http/index.js';
import type { Connection } from '../../../sdk/types.js';
import { countLine } from '../confirmations.js';
import { create, find, listSubpage, subpage } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { CONNECTION_CHOICES, connectionSections } from '../forms/connection.js';
import { addForm, type Form } from '../forms/form.js';
import { chosenOrganization, organizationField } from '../forms/organization.js';
import { withoutColumns } from '../lists.js';
import { LIST_PATHS, type Named, namesOf, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import { type DashboardRequest, ignoreNotFound } from '../request.js';
import type { DashboardRouter, Handler } from '../router.js';
import { bridgeSnippets } from '../snippets.js';
import { CONNECTIONS, connectionKind, USERS } from '../tables.js';
import { previewEvents } from './activity.js';
import { shownSecret } from './secrets.js';

export const ADD_CONNECTION = { label: 'Add connection', url: '/dashboard/new/connection' };

/** An empty list would ask the provider for no scope at all. */
function connectionPatch(changes: JsonObject): JsonObject {
  return Array.isArray(changes.scopes) && !changes.scopes.length ? { ...changes, scopes: null } : changes;
}

const pages = definePages<Connection>(connections, {
  columns: CONNECTIONS.columns,
  list: {
    empty: {
      title: 'No way to sign in yet',
      text: 'Connect your own login, a social login or a company’s single sign-on, or use passwords.',
    },
  },
  add: ADD_CONNECTION,
  newForm: false,
  view: 'connection',
  details: async (request, { item }) => ({
    organization: (await namesOf(request, [item])).of('organization', item.organization_id),
    backends: item.type === 'bridge' ? await backendsOf(request, item.id) : [],
    snippets: bridgeSnippets(request.services.base, item),
    failures: await previewEvents(request, { connection_id: item.id, outcome: 'failure' }),
  }),
  kindOf: connectionKind,
  tabs: {
    users: {
      label: 'Users',
      list: ({ item: { id, type } }) => ({
        source: withoutColumns(USERS, 'Connection'),
        filter: { connection_id: id },
        searchFor: 'Name, email or ID',
        buttons:
          type === 'password' ? [{ label: 'Add user', url: withQuery('/dashboard/new/user', { connection: id }) }] : [],
        empty: {
          title: 'No users yet',
          text:
            type === 'password'
              ? 'Add one, and send them their link.'
              : 'A user appears here after their first sign-in.',
        },
      }),
    },
  },
  form: async (_, connection) => ({
    sections: connectionSections(connection),
    values: { ...connection, trust_email: trustsEmail(connection) },
    patchOf: connectionPatch,
  }),
  disableEffect: 'Its users cannot sign in or refresh their tokens until you enable it again.',
  deleteEffects: (count) => [
    'Nobody can sign in through it any more.',
    countLine(count('user'), 'user', 'will be deleted.'),
    countLine(count('consent'), 'consent', 'will be revoked.'),
  ],
});

const CHOICE_FRAME = listSubpage(pages, ADD_CONNECTION.label, 'How do your users sign in?');

/** A provider needs the callback URL before it issues a client ID, so the id is chosen first and kept in the URL. */
async function newConnection(request: DashboardRequest): Promise<Form> {
  const { api, services } = request;
  const choice = CONNECTION_CHOICES.find(({ key }) => key === request.param('choice'));
  if (!choice) throw new Failure('not_found', 'there is no such type of connection');
  const { type, provider } = choice.preset;
  const given = /^conn_[A-Za-z\d]{22}$/.exec(request.query('id') ?? '')?.[0];
  // The back button leads here again after saving.
  const isSaved = given !== undefined && (await api.connections.get(given).catch(ignoreNotFound)) !== undefined;
  const id = given && !isSaved ? given : newId('conn');
  const organization_id = request.query('organization');
  const isFirst = !(await api.connections.list({ page_size: 1 })).total_size;
  // A new social login must not open the servers that exist to strangers, unless the operator says so.
  const isDefault =
    isFirst ||
    organization_id !== undefined ||
    (LOGIN_TYPES[type].onlyOne !== undefined && !(await request.run(hasDefaultConnection, { params: { type } })));
  const help = 'For a customer’s own provider. Addresses in that organization’s domains then lead to it.';
  const isExternal = isExternalType(type);

  return {
    frame: subpage({ frame: CHOICE_FRAME, home: ADD_CONNECTION.url }, choice.label, choice.note),
    view: 'new-connection',
    data: {
      here: withQuery(request.ctx.path, { id, organization: organization_id }),
      callbackUrl: isExternal && callbackUrl(services.base, id, type),
      entityId: type === 'saml' && connectionUrl(services.base, id, 'metadata'),
    },
    sections: connectionSections(choice.preset, await organizationField(request, 'None', help)),
    values: { ...choice.preset, organization_id, default: isDefault, trust_email: trustsEmail({ type }) },
    cancelUrl: LIST_PATHS.connection,
    async save(_, shown) {
      if (isSaved)
        throw new Failure(
          'invalid_argument',
          msg`this form has been saved already, as ${{ type: 'connection', id: given, isBare: true }}; to add another connection, ${isExternal ? 'give the provider the new URL above, and ' : ''}save it again`,
        );
      const owner = { organization_id: await chosenOrganization(request, shown.organization_id) };
      const input = { type, id, ...(provider && { provider }), ...connectionPatch(shown), ...owner };
      await create(request, pages, input);
    },
  };
}

/** The newest credentials that are allowed to report sign-ins to this bridge. */
async function backendsOf({ api }: DashboardRequest, bridgeId: string): Promise<Named[]> {
  const { items } = await api.credentials.list({ order: 'newest', page_size: 100 });
  const backends = items.filter(
    ({ scopes, disabled, connection_id = bridgeId }) =>
      !disabled && scopes.includes('postern:bridge') && connection_id === bridgeId,
  );
  return backends.slice(0, 3).map(({ id, name }) => ({ text: name, url: pageOf('credential', id) }));
}

export function addConnections(router: DashboardRouter): void {
  const one = `${LIST_PATHS.connection}/:id`;
  addEntityPages(router, pages);
  addForm(router, `${ADD_CONNECTION.url}/:choice`, connections.create, newConnection);

  const showChoices: Handler = (request) => {
    const query = { id: newId('conn'), organization: request.query('organization') };
    const choices = CONNECTION_CHOICES.map((choice) => ({
      ...choice,
      url: withQuery(`${ADD_CONNECTION.url}/${choice.key}`, query),
    }));
    return request.render('choices', CHOICE_FRAME, { choices });
  };
  router.page(ADD_CONNECTION.url, showChoices, connections.create);

  router.action(`${one}/test`, connections.update, async (request) =>
    redirect(request.ctx, await request.api.connections.test(request.param())),
  );

  router.action(`${one}/test-link`, connections.update, async (request) => {
    const advice = 'Send it to someone with an account there. It works for an hour, and grants nothing.';
    const text = await request.api.connections.test(request.param());
    await request.done(pageOf('connection', request.param()), {
      message: '',
      shownOnce: { title: 'Test link', advice, text },
    });
  });

  router.action(`${one}/credential`, credentials.create, async (request) => {
    const { item, home } = await find(request, pages);
    const description = `For the backend of the connection ${item.id}`;
    const { client, plain_secret } = await request.api.credentials.create({
      name: 'Login backend',
      description,
      scopes: ['postern:bridge'],
      connection_id: item.id,
    });
    await request.done(home, { message: 'The credential is made.', ...shownSecret(request, { client, plain_secret }) });
  });
}
