import {
  callbackUrl,
  connectionUrl,
  findConnection,
  getConnection,
  isExternalType,
} from '../../directory/connections/connections.js';
import { ONLY_ONE, otherDefault } from '../../directory/connections/serving.js';
import { connectionWarnings } from '../../directory/connections/warnings.js';
import { ofConnection } from '../../directory/dependents.js';
import { invalid } from '../../directory/fields.js';
import { trustsEmail } from '../../directory/provider-identity.js';
import { Failure } from '../../http/failure.js';
import { redirect } from '../../http/headers.js';
import type { JsonObject } from '../../http/input.js';
import { counted } from '../../http/phrases.js';
import type { Connection } from '../../sdk/types.js';
import { newId } from '../../store/random.js';
import type { Door } from '../door.js';
import { CONNECTION_CHOICES, connectionSections } from '../forms/connection.js';
import { addForm, type Form } from '../forms/form.js';
import { chosenOrganization, organizationField } from '../forms/organization.js';
import { listOf, without } from '../lists.js';
import { type Named, namesOf, PLACES, pageOf } from '../names.js';
import { addList, addUpkeep, find, listLink, type Noun } from '../nouns.js';
import { some } from '../questions.js';
import { bridgeSnippets } from '../snippets.js';
import { CONNECTIONS, connectionKind, USERS } from '../tables.js';
import { type Visit, withQuery } from '../visit.js';
import { glanceAtEvents } from './activity.js';
import { secretNotice } from './secrets.js';

export const ADD_CONNECTION = { label: 'Add connection', url: '/dashboard/new/connection' };

/** An empty list would ask the provider for no scope at all. */
function connectionPatch(changes: JsonObject): JsonObject {
  return Array.isArray(changes.scopes) && !changes.scopes.length ? { ...changes, scopes: null } : changes;
}

async function providerLosses({ db }: Visit, { id }: Connection, changes: JsonObject): Promise<string[]> {
  // Without it, a change of provider is refused and nothing is lost.
  if (!changes.same_provider) return [];
  const isMoved = ['issuer', 'token_url', 'userinfo_url'].some((name) => changes[name]);
  if (!isMoved && !changes.idp_metadata_url && !changes.idp_metadata_xml) return [];
  const { consents } = await ofConnection(db, id);
  const cause = isMoved ? 'The provider’s address changes, so' : 'If this metadata has another entity ID,';
  return consents
    ? [`${cause} its users will be signed out, and ${counted(consents, 'consent')} will be revoked.`]
    : [];
}

const connections: Noun<Connection> = {
  key: 'connection',
  word: 'connection',
  plural: 'Connections',
  section: 'connections',
  source: CONNECTIONS,
  nameOf: ({ name }) => name,
  kindOf: connectionKind,
  tabs: () => ({ '/users': 'Users' }),
  settings: async (visit, connection) => ({
    sections: connectionSections(connection),
    values: { ...connection, trust_email: trustsEmail(connection) },
    patchOf: connectionPatch,
    lossesOf: (changes) => providerLosses(visit, connection, changes),
  }),
  disabling: 'Its users cannot sign in or refresh their tokens until you enable it again.',
  async losses({ db }, { id }) {
    const { users, consents } = await ofConnection(db, id);
    return [
      'Nobody can sign in through it any more.',
      some(users, 'user', 'will be deleted.'),
      some(consents, 'consent', 'will be revoked.'),
    ];
  },
};

/** A provider wants the callback URL before it gives out a client ID, so the id is chosen first, and kept in the URL. */
async function newConnection(visit: Visit): Promise<Form> {
  const { api, db, services } = visit;
  const choice = CONNECTION_CHOICES.find(({ key }) => key === visit.param('choice'));
  if (!choice) throw new Failure('not_found', 'there is no such type of connection');
  const { type, provider } = choice.preset;
  const given = /^conn_[A-Za-z\d]{22}$/.exec(visit.query('id') ?? '')?.[0];
  // The back button leads here again after saving.
  const isSaved = given !== undefined && (await findConnection(db, given)) !== undefined;
  const id = given && !isSaved ? given : newId('conn');
  const organization_id = visit.query('organization');
  const isFirst = !(await api.connections.list({ page_size: 1 })).total_size;
  // A new social login must not open the servers that exist to strangers, unless the operator says so.
  const isDefault =
    isFirst || organization_id !== undefined || (type in ONLY_ONE && !(await otherDefault(db, type, id)));
  const help = 'For a customer’s own provider. Addresses in that organization’s domains then lead to it.';
  const isExternal = isExternalType(type);

  return {
    frame: {
      section: 'connections',
      title: choice.label,
      intro: choice.note,
      parents: [listLink(connections), ADD_CONNECTION],
    },
    view: 'new-connection',
    data: {
      here: withQuery(visit.ctx.path, { id, organization: organization_id }),
      callbackUrl: isExternal && callbackUrl(services.base, id, type),
      entityId: type === 'saml' && connectionUrl(services.base, id, 'metadata'),
    },
    sections: connectionSections(choice.preset, await organizationField(visit, 'None', help)),
    values: { ...choice.preset, organization_id, default: isDefault, trust_email: trustsEmail({ type }) },
    submit: 'Save',
    cancelUrl: PLACES.connection,
    async save(_, shown) {
      if (isSaved)
        throw invalid(
          `this form has been saved already, as ${given}; to add another connection, ${isExternal ? 'give the provider the new URL above, and ' : ''}save it again`,
        );
      const owner = { organization_id: await chosenOrganization(visit, shown.organization_id) };
      const input = { type, id, ...(provider && { provider }), ...connectionPatch(shown), ...owner };
      const { warnings } = await visit.call<{ warnings?: string[] }>('POST', '/connections', input);
      await visit.done(pageOf('connection', id), { message: 'The connection is added.', warnings });
    },
  };
}

/** The newest credentials that may say who signed in, and no more. */
async function backendsOf({ api }: Visit, bridgeId: string): Promise<Named[]> {
  const { items } = await api.credentials.list({ order: 'newest', page_size: 100 });
  const backends = items.filter(
    ({ scopes, disabled, connection_id = bridgeId }) =>
      !disabled && scopes.includes('postern:bridge') && connection_id === bridgeId,
  );
  return backends.slice(0, 3).map(({ id, name }) => ({ text: name, url: pageOf('credential', id) }));
}

export function addConnections(door: Door): void {
  const one = `${PLACES.connection}/:id`;
  addList(door, connections, {
    intro: 'The ways in which your users sign in.',
    actions: [ADD_CONNECTION],
    searchFor: 'Name or ID',
    blank: {
      title: 'No way to sign in yet',
      text: 'Connect your own login, a social login or a company’s single sign-on, or use passwords.',
    },
  });
  addUpkeep(door, connections);
  addForm(door, `${ADD_CONNECTION.url}/:choice`, newConnection);

  door.page(ADD_CONNECTION.url, (visit) => {
    const query = { id: newId('conn'), organization: visit.query('organization') };
    const choices = CONNECTION_CHOICES.map((choice) => ({
      ...choice,
      url: withQuery(`${ADD_CONNECTION.url}/${choice.key}`, query),
    }));
    const frame = {
      title: ADD_CONNECTION.label,
      intro: 'How do your users sign in?',
      parents: [listLink(connections)],
    };
    return visit.render('choices', { section: 'connections', ...frame }, { choices });
  });

  door.page(one, async (visit) => {
    const { db, services } = visit;
    const { item: connection, home, frame } = await find(visit, connections);
    const failed = { connection_id: connection.id, outcome: 'failure' };
    await visit.render('connection', frame, {
      connection,
      home,
      warnings: await connectionWarnings(db, await getConnection(db, connection.id)),
      organization: (await namesOf(db, [connection])).of('organization', connection.organization_id),
      backends: connection.type === 'bridge' ? await backendsOf(visit, connection.id) : [],
      snippets: bridgeSnippets(services.base, connection),
      failures: await glanceAtEvents(visit, failed),
    });
  });

  door.page(`${one}/users`, async (visit) => {
    const { item, frame } = await find(visit, connections);
    const search = visit.query('search');
    const add = { label: 'Add user', url: withQuery('/dashboard/new/user', { connection: item.id }) };
    await visit.render('list', frame, {
      table: await listOf(visit, without(USERS, 'Connection'), { connection_id: item.id, search }),
      search,
      searchFor: 'Name, email or ID',
      tools: item.type === 'password' ? [add] : [],
      blank: {
        title: 'No users yet',
        text:
          item.type === 'password'
            ? 'Add one, and send them their link.'
            : 'A user appears here after their first sign-in.',
      },
    });
  });

  door.action(`${one}/test`, async (visit) => redirect(visit.ctx, await visit.api.connections.test(visit.param())));

  door.action(`${one}/test-link`, async (visit) => {
    const advice = 'Send it to someone with an account there. It works for an hour, and grants nothing.';
    const text = await visit.api.connections.test(visit.param());
    await visit.done(pageOf('connection', visit.param()), {
      message: '',
      shownOnce: { title: 'Test link', advice, text },
    });
  });

  door.action(`${one}/credential`, async (visit) => {
    const { item, home } = await find(visit, connections);
    const description = `For the backend of the connection ${item.id}`;
    const { client, plain_secret } = await visit.api.credentials.create({
      name: 'Login backend',
      description,
      scopes: ['postern:bridge'],
      connection_id: item.id,
    });
    await visit.done(home, secretNotice(visit, 'The credential is made.', client, plain_secret));
  });
}
