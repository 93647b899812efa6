import { invalid } from '../../../core/fields.js';
import { consentsOf } from '../../../management/dependents.js';
import { userWarnings } from '../../../modules/users/password-users.js';
import { getUser } from '../../../modules/users/users.js';
import type { User } from '../../../sdk/types.js';
import { addConfirmation, some } from '../confirmations.js';
import { addList, addUpkeep, below, find, listLink, type Noun } from '../entity-pages.js';
import * as field from '../forms/fields.js';
import { addForm, type Form } from '../forms/form.js';
import { listOf, without } from '../lists.js';
import { namesOf, PLACES, pageOf } from '../names.js';
import type { Notice } from '../notices.js';
import type { DashboardRequest } from '../request.js';
import type { DashboardRouter } from '../router.js';
import { consentsAt, USERS, userName } from '../tables.js';
import { previewEvents } from './activity.js';

const ADD = { label: 'Add user', url: '/dashboard/new/user' };

const PROFILE = [
  field.text('email', 'Email', { isRequired: true }),
  field.text('name', 'Name'),
  field.lines('roles', 'Roles', { help: 'One a line.' }),
  field.lines('groups', 'Groups', { help: 'One a line.' }),
];

const hasPassword = async ({ api }: DashboardRequest, user: User): Promise<boolean> =>
  (await api.connections.get(user.connection_id)).type === 'password';

const users: Noun<User> = {
  key: 'user',
  word: 'user',
  plural: 'Users',
  section: 'users',
  source: USERS,
  nameOf: userName,
  settings: async (request, user) => ({
    values: user,
    sections: (await hasPassword(request, user))
      ? [{ intro: 'A change to the address, roles or groups signs the user out.', fields: PROFILE }]
      : [],
  }),
  disabling: 'They are signed out everywhere, and cannot sign in until you enable them again.',
  losses: async (request, user) => [
    'Their profile will be erased, and their IP addresses will be taken out of events.',
    some(await consentsOf(request.db, 'user_id', user.id), 'consent', 'will be revoked.'),
    !(await hasPassword(request, user)) && 'They can sign in again through their connection, as a new user.',
  ],
};

function linkNotice(message: string, text: string | undefined): Notice {
  const advice = 'They set their password there. It works once, within three days, and is shown only now.';
  return { message, shownOnce: text ? { title: 'Send the user this link', advice, text } : undefined };
}

const NEEDS_CONNECTION = {
  title: 'First, turn on passwords',
  text: 'You can add users only to a connection of the type “Email and password”.',
  link: { label: 'Add that connection', url: '/dashboard/new/connection/password' },
};

async function newUser(request: DashboardRequest): Promise<Form> {
  const { items } = await request.api.connections.list({ type: 'password', page_size: 100 });
  const values = { connection_id: request.query('connection') ?? items[0]?.id };
  const chooser = field.select(
    'connection_id',
    'Connection',
    items.map(({ id, name }) => [id, name]),
  );
  return {
    frame: {
      section: 'users',
      title: ADD.label,
      intro: 'Someone who signs in with a password. Other users appear by themselves when they first sign in.',
      parents: [listLink(users)],
    },
    prerequisite: items.length ? undefined : NEEDS_CONNECTION,
    sections: [{ fields: [...(items.length > 1 ? [chooser] : []), ...PROFILE] }],
    values,
    submit: 'Save',
    cancelUrl: PLACES.user,
    async save(changes, { connection_id = values.connection_id }) {
      if (!items.length) throw invalid('there is no password connection yet');
      const made = await request.call<{ user: User; set_password_url?: string }>('POST', '/users', {
        ...changes,
        connection_id,
      });
      await request.done(pageOf('user', made.user.id), linkNotice('The user is added.', made.set_password_url));
    },
  };
}

export function addUsers(router: DashboardRouter): void {
  const one = `${PLACES.user}/:id`;
  addList(router, users, {
    intro: 'The people who sign in to your MCP servers.',
    actions: [ADD],
    searchFor: 'Name, email or ID',
    blank: { title: 'No users yet', text: 'A user appears here after their first sign-in.' },
  });
  addUpkeep(router, users);
  addForm(router, ADD.url, newUser);

  router.page(one, async (request) => {
    const { db } = request;
    const { item: user, home, frame } = await find(request, users);
    const own = { user_id: user.id };
    await request.render('user', frame, {
      user,
      home,
      hasPassword: await hasPassword(request, user),
      connection: (await namesOf(db, [user])).of('connection', user.connection_id),
      warnings: await userWarnings(db, await getUser(db, user.id)),
      consents: await listOf(request, without(consentsAt(home), 'User'), own),
      events: await previewEvents(request, own, 'By'),
    });
  });

  router.action(`${one}/password-link`, async (request) => {
    const link = await request.api.users.resetPassword(request.param());
    await request.done(
      pageOf('user', request.param()),
      linkNotice('Their password works until they use the link.', link),
    );
  });

  addConfirmation(router, `${one}/sign-out`, async (request) => {
    const found = await find(request, users);
    return {
      frame: below(found, 'Sign this user out everywhere?'),
      effects: () => [
        'No client of theirs can refresh its tokens, and any link to set a password stops working.',
        'They can sign in again, and keep their consents.',
      ],
      button: 'Sign out everywhere',
      cancelUrl: found.home,
      act: () =>
        request.api.users
          .revoke(found.item.id)
          .then(() => request.done(found.home, 'The user is signed out everywhere.')),
    };
  });
}
