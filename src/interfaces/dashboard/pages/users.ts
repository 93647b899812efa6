import { Failure } from '../../../core/index.js';
import type { Notice } from '../../../modules/operators/notices.js';
import { users } from '../../../modules/users/index.js';
import { FULL_WRITE } from '../../../modules/users/save.js';
import type { Consent, User } from '../../../sdk/types.js';
import { addConfirmation, countLine } from '../confirmations.js';
import { create, find, listSubpage, subpage } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { Inputs, select } from '../forms/fields.js';
import { addForm, type Form } from '../forms/form.js';
import { type Columns, listOf, type Source, withoutColumns } from '../lists.js';
import { choicesOf, LIST_PATHS, namesOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { consentsAt, USERS, userName } from '../tables.js';
import { previewEvents } from './activity.js';
import { accessTable, addUserAccess } from './user-access.js';

const ADD = { label: 'Add user', url: '/dashboard/new/user' };

const inputs = new Inputs(users.createFields);
const PROFILE = inputs.pick('email', 'name', 'roles', 'groups');

const hasPassword = async ({ api }: DashboardRequest, user: User): Promise<boolean> =>
  (await api.connections.get(user.connection_id)).type === 'password';

function consentsWithOrganization(home: string): Source<Consent> {
  const source = withoutColumns(consentsAt(home), 'User');
  const Server: Columns<Consent>[string] = (consent, names) => ({
    ...names.of('resource', consent.resource_id),
    note: names.of('organization', consent.organization_id)?.text,
  });
  return { ...source, columns: { ...source.columns, Server } };
}

const pages = definePages<User>(users, {
  columns: USERS.columns,
  list: {
    searchFor: 'Name, email or ID',
    empty: { title: 'No users yet', text: 'A user appears here after their first sign-in.' },
  },
  add: ADD,
  newForm: false,
  view: 'user',
  details: async (request, { item: user, home }) => ({
    hasPassword: await hasPassword(request, user),
    connection: (await namesOf(request, [user])).of('connection', user.connection_id),
    access: await accessTable(request, user.id),
    consents: await listOf(request, consentsWithOrganization(home), { user_id: user.id }),
    events: await previewEvents(request, { user_id: user.id }, 'By'),
  }),
  nameOf: userName,
  afterSave: async (_, answer) => shownLink(answer.set_password_url),
  form: async (request, user) => ({
    values: user,
    sections: (await hasPassword(request, user))
      ? [{ intro: 'A change to the address, roles or groups signs the user out.', fields: PROFILE }]
      : [],
  }),
  editNeeds: { permissions: FULL_WRITE },
  disableEffect: 'They are signed out everywhere, and cannot sign in until you enable them again.',
  deleteEffects: async (count, user, request) => [
    'Their profile will be erased, and their IP addresses will be taken out of events.',
    countLine(count('consent'), 'consent', 'will be revoked.'),
    !(await hasPassword(request, user)) && 'They can sign in again through their connection, as a new user.',
  ],
});

function shownLink(text: unknown): Pick<Notice, 'shownOnce'> {
  const advice = 'They set their password there. It works once, within three days, and is shown only now.';
  return { shownOnce: text ? { title: 'Send the user this link', advice, text: String(text) } : undefined };
}

const NEEDS_CONNECTION = {
  title: 'First, turn on passwords',
  text: 'You can add users only to a connection of the type “Email and password”.',
  link: { label: 'Add that connection', url: '/dashboard/new/connection/password' },
};

async function newUser(request: DashboardRequest): Promise<Form> {
  const { items } = await request.api.connections.list({ type: 'password', page_size: 100 });
  const values = { connection_id: request.query('connection') ?? items[0]?.id };
  const chooser = inputs.get('connection_id', { ...select(choicesOf(items)), help: undefined });
  const intro = 'Someone who signs in with a password. Other users appear by themselves when they first sign in.';
  return {
    frame: listSubpage(pages, ADD.label, intro),
    prerequisite: items.length ? undefined : NEEDS_CONNECTION,
    sections: [{ fields: [...(items.length > 1 ? [chooser] : []), ...PROFILE] }],
    values,
    cancelUrl: LIST_PATHS.user,
    async save(changes, { connection_id = values.connection_id }) {
      if (!items.length) throw new Failure('invalid_argument', 'there is no password connection yet');
      await create(request, pages, { ...changes, connection_id });
    },
  };
}

export function addUsers(router: DashboardRouter): void {
  const one = `${LIST_PATHS.user}/:id`;
  addEntityPages(router, pages);
  addUserAccess(router, (request) => find(request, pages));
  addForm(router, ADD.url, users.create, newUser);

  addConfirmation(router, `${one}/password-link`, users.create, async (request) => {
    const found = await find(request, pages);
    return {
      frame: subpage(found, 'Make a new password link?'),
      effects: () => [
        'Any earlier link stops working.',
        'If the user has a password, it works until they use the link.',
      ],
      isHarmless: true,
      button: 'Make link',
      cancelUrl: found.home,
      act: () => request.api.users.resetPassword(found.item.id),
      success: (link) => ({ message: 'The new link replaces any earlier one.', ...shownLink(link) }),
    };
  });
  addConfirmation(router, `${one}/sign-out`, users.update, async (request) => {
    const found = await find(request, pages);
    return {
      frame: subpage(found, 'Sign this user out everywhere?'),
      effects: () => [
        'No client of theirs can refresh its tokens, and any link to set a password stops working.',
        'They can sign in again, and keep their consents.',
      ],
      button: 'Sign out everywhere',
      cancelUrl: found.home,
      act: () => request.api.users.revoke(found.item.id),
      success: 'The user is signed out everywhere.',
    };
  });
}
