import { Failure } from '../../../core/index.js';
import { ago } from '../../../core/phrases.js';
import { ROLES } from '../../../management/actor.js';
import { titleOf } from '../../../management/operation.js';
import { operators } from '../../../modules/operators/index.js';
import type { Notice } from '../../../modules/operators/notices.js';
import { operatorPolicy } from '../../../modules/operators/policy.js';
import type { DashboardLink, Operator } from '../../../sdk/types.js';
import { addConfirmation, type Offer } from '../confirmations.js';
import { find, listSubpage, subpage } from '../entity-pages.js';
import { addEntityPages } from '../entity-routes.js';
import { Inputs } from '../forms/fields.js';
import { listOf, sourceOf } from '../lists.js';
import { LIST_PATHS, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import type { DashboardRequest } from '../request.js';
import { type DashboardRouter, SECOND_FACTOR } from '../router.js';
import { CREDENTIALS, lastUseOf, statusCell, timeCell } from '../tables.js';
import { previewEvents } from './activity.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const POLICY = `${SETTINGS}/second-factor`;

const nameOf = ({ name, email, id }: Operator): string => name ?? email ?? id;

const inputs = new Inputs(operators.createFields);

/** An admin credential can give its holder their access back. Any other may be in use by your product. */
async function credentialOffer({ api }: DashboardRequest, { id }: Operator): Promise<Offer> {
  const options = [];
  for await (const { id: value, name, scopes, disabled, created_by, secrets } of api.credentials.all({ held_by: id })) {
    const lastUse = lastUseOf(secrets);
    const isShared = !created_by;
    const note = [
      value,
      scopes.join(' '),
      lastUse ? `last used ${ago(lastUse)}` : 'never used',
      isShared && 'the postern command may use it',
    ];
    const isTicked = scopes.includes('postern:admin') && !isShared;
    if (!disabled) options.push({ value, label: name, note: note.filter(Boolean).join(' · '), isTicked });
  }
  return {
    label: 'Also disable these credentials',
    help: 'This operator created them, or added a secret to them. They can keep using any that you leave enabled, and with postern:admin they can let themselves back in. If your product uses one, replace its secret instead.',
    options,
  };
}

const pages = definePages<Operator>(operators, {
  section: 'settings',
  nameOf,
  columns: {
    Operator: (item) => ({ text: nameOf(item), url: pageOf('operator', item.id), note: item.name && item.email }),
    Role: ({ role }) => titleOf(role).summary,
    Password: ({ has_password }) => (has_password ? 'Set' : { note: 'Not set' }),
    'Second factor': ({ has_second_factor }) => (has_second_factor ? 'On' : { note: 'Off' }),
    'Last sign-in': ({ last_login_time }) => timeCell(last_login_time),
    Status: statusCell,
  },
  list: false,
  addIntro: 'Someone who uses this dashboard. Their role says what they may do.',
  newForm: async () => ({
    sections: [{ fields: inputs.pick('email', 'name', 'role') }],
    values: { role: 'viewer' },
    patchOf: (changes) => ({ role: 'viewer', ...changes }),
  }),
  view: 'operator',
  details: async (request, { item: { id, role } }) => ({
    roleDescription: ROLES[role].description,
    credentials: await listOf(request, CREDENTIALS, { held_by: id }),
    isMe: id === request.signedIn.operator.id,
    events: await previewEvents(request, { actor_id: id }, 'By'),
  }),
  afterSave: async (_, { sign_in_url: link }) => (link ? invitation(String(link)) : {}),
  disableEffect: 'They cannot sign in until you enable them again.',
  deleteEffects: () => ['Their events stay, with an ID in place of their name. So do any operators that they added.'],
  offer: { list: credentialOffer, act: ({ api }, id) => api.credentials.update(id, { disabled: true }) },
  protection: ({ signedIn }, { id }) =>
    id === signedIn.operator.id ? 'only another operator can disable or delete you' : undefined,
});

function invitation(text: string): Pick<Notice, 'shownOnce'> {
  const advice =
    'It signs them in, so that they can set a password. It works once, within 24 hours, and is shown only now.';
  return { shownOnce: { title: 'Send them this link', advice, text } };
}

function addPolicy(router: DashboardRouter): void {
  addConfirmation(router, `${POLICY}/require`, operatorPolicy.update, async (request) => {
    const hasOwn = request.signedIn.operator.sealedTotpKey !== undefined;
    return {
      frame: listSubpage(pages, 'Require a second factor of every operator?'),
      effects: async () => [
        ...(await request.preview('PATCH', '/operator_policy', { require_second_factor: true })),
        !hasOwn && 'You have none yet, so that is your next page.',
        'Each new operator sets one up at their first sign-in, and nobody can remove their own.',
      ],
      isHarmless: true,
      button: 'Require it',
      cancelUrl: LIST_PATHS.operator,
      act: () => request.call('PATCH', '/operator_policy', { require_second_factor: true }),
      ...(hasOwn ? { success: 'A second factor is now required of every operator.' } : { nextUrl: SECOND_FACTOR }),
    };
  });

  router.action(`${POLICY}/waive`, operatorPolicy.update, async (request) => {
    await request.call('PATCH', '/operator_policy', { require_second_factor: false });
    await request.done(LIST_PATHS.operator, 'A second factor is now optional. Those who have one keep it.');
  });
}

export function addOperators(router: DashboardRouter): void {
  const one = `${LIST_PATHS.operator}/:id`;
  addEntityPages(router, pages);
  addPolicy(router);

  router.page(LIST_PATHS.operator, async (request) => {
    const { operator_policy: policy } = await request.run(operatorPolicy.get);
    const table = await listOf(request, sourceOf(operators, pages.columns));
    await request.render('operators', SETTINGS_FRAME, { table, add: pages.add, policy, policyUrl: POLICY });
  });

  router.action(`${one}/invite`, operators.update, async (request) => {
    const { item, home, route } = await find(request, pages);
    // A link would let the operator set a new password without giving the current password.
    if (item.id === request.signedIn.operator.id)
      throw new Failure('conflict', 'you cannot make a link for yourself; run: postern dashboard');
    await request.done(home, {
      message: '',
      ...invitation((await request.call<DashboardLink>('POST', `${route}:invite`)).sign_in_url),
    });
  });

  addConfirmation(router, `${one}/reset-second-factor`, operators.update, async (request) => {
    const found = await find(request, pages);
    // A reset asks for no code, so it would let the operator bypass their own second factor.
    if (found.item.id === request.signedIn.operator.id)
      throw new Failure('conflict', 'you cannot reset your own second factor; replace or remove it under your profile');
    return {
      frame: subpage(found, 'Reset this operator’s second factor?'),
      effects: () => [
        'Their password or a new link alone then signs them in, until they set up another.',
        'Their sessions end, and the links that were made for them or by them stop working.',
      ],
      advice: 'Make sure that it is they who ask.',
      button: 'Reset second factor',
      cancelUrl: found.home,
      act: () => request.call('POST', `${found.route}:reset_second_factor`),
      success: 'The second factor is reset, and the operator is signed out everywhere.',
    };
  });

  addConfirmation(router, `${one}/sign-out`, operators.update, async (request) => {
    const found = await find(request, pages);
    return {
      frame: subpage(found, 'Sign this operator out everywhere?'),
      effects: () => [
        'Their sessions end, and the links that were made for them or by them stop working.',
        'Their password still works.',
      ],
      button: 'Sign out everywhere',
      cancelUrl: found.home,
      act: () => request.call('POST', `${found.route}:revoke`),
      success: 'The operator is signed out everywhere.',
    };
  });
}
