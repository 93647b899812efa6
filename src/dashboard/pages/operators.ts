import { Failure } from '../../http/failure.js';
import type { DashboardLink, Operator } from '../../sdk/types.js';
import type { Door } from '../door.js';
import { text } from '../forms/fields.js';
import { addForm, type Section } from '../forms/form.js';
import { listOf } from '../lists.js';
import { PLACES, pageOf } from '../names.js';
import type { Notice } from '../notices.js';
import { addQuestion, addUpkeep, below, find, listLink, type Noun } from '../nouns.js';
import { status, when } from '../tables.js';
import { glanceAtEvents } from './activity.js';
import { SETTINGS_FRAME } from './settings.js';

const ADD = { label: 'Add operator', url: '/dashboard/new/operator' };
const SECTIONS: Section[] = [{ fields: [text('email', 'Email', { isRequired: true }), text('name', 'Name')] }];

const nameOf = ({ name, email, id }: Operator): string => name ?? email ?? id;

const operators: Noun<Operator> = {
  key: 'operator',
  word: 'operator',
  plural: 'Operators',
  section: 'settings',
  source: {
    route: '/operators',
    member: 'operators',
    columns: {
      Operator: (item) => ({ text: nameOf(item), url: pageOf('operator', item.id), note: item.name && item.email }),
      Password: ({ has_password }) => (has_password ? 'Set' : { note: 'Not set' }),
      'Last sign-in': ({ last_login_time }) => when(last_login_time),
      Status: status,
    },
  },
  nameOf,
  settings: async (_, values) => ({ sections: SECTIONS, values }),
  disabling: 'Their sessions and links end, and they cannot sign in until you enable them again.',
  losses: async () => [
    'Their sessions end, and the links that were made for them or by them stop working.',
    'Their events stay, with an ID in place of their name. So do any credentials and operators that they added.',
  ],
  protection: ({ signedIn }, { id }) =>
    id === signedIn.operator.id ? 'only another operator can disable or delete you' : undefined,
};

function invitation(message: string, text: string): Notice {
  const advice =
    'It signs them in, so that they can set a password. It works once, within 24 hours, and is shown only now.';
  return { message, shownOnce: { title: 'Send them this link', advice, text } };
}

export function addOperators(door: Door): void {
  const one = `${PLACES.operator}/:id`;
  addUpkeep(door, operators);

  door.page(PLACES.operator, async (visit) =>
    visit.render('operators', SETTINGS_FRAME, { table: await listOf(visit, operators.source), add: ADD }),
  );

  addForm(door, ADD.url, async (visit) => ({
    frame: {
      section: 'settings',
      title: ADD.label,
      intro: 'They can do everything in this dashboard that you can.',
      parents: [listLink(operators)],
    },
    sections: SECTIONS,
    values: {},
    submit: 'Save',
    cancelUrl: PLACES.operator,
    async save(changes) {
      const { operator, sign_in_url } = await visit.call<DashboardLink>('POST', '/operators', changes);
      await visit.done(pageOf('operator', operator.id), invitation('The operator is added.', sign_in_url));
    },
  }));

  door.page(one, async (visit) => {
    const { item: operator, home, frame } = await find(visit, operators);
    const own = { actor_id: operator.id };
    await visit.render('operator', frame, {
      operator,
      home,
      isMe: operator.id === visit.signedIn.operator.id,
      events: await glanceAtEvents(visit, own, 'By'),
    });
  });

  door.action(`${one}/invite`, async (visit) => {
    const { item, home, route } = await find(visit, operators);
    // A link lets one set a password without the present one.
    if (item.id === visit.signedIn.operator.id)
      throw new Failure('conflict', 'you cannot make a link for yourself; run: postern dashboard');
    await visit.done(home, invitation('', (await visit.call<DashboardLink>('POST', `${route}:invite`)).sign_in_url));
  });

  addQuestion(door, `${one}/sign-out`, async (visit) => {
    const found = await find(visit, operators);
    return {
      frame: below(found, 'Sign this operator out everywhere?'),
      effects: () => [
        'Their sessions end, and the links that were made for them or by them stop working.',
        'Their password still works.',
      ],
      button: 'Sign out everywhere',
      cancelUrl: found.home,
      act: () =>
        visit
          .call('POST', `${found.route}:revoke`)
          .then(() => visit.done(found.home, 'The operator is signed out everywhere.')),
    };
  });
}
