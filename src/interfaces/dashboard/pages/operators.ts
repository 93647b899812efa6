import { Failure } from '../../../core/index.js';
import { countOperatorsWithoutFactor, operators } from '../../../modules/operators/index.js';
import type { Notice } from '../../../modules/operators/notices.js';
import { operatorPolicy } from '../../../modules/operators/policy.js';
import type { DashboardLink, Operator } from '../../../sdk/types.js';
import { addConfirmation, countLine } from '../confirmations.js';
import { addEntityPages, find, listSubpage, subpage } from '../entity-pages.js';
import { listOf, sourceOf } from '../lists.js';
import { LIST_PATHS, pageOf } from '../names.js';
import { definePages } from '../plain-pages.js';
import { type DashboardRouter, SECOND_FACTOR } from '../router.js';
import { statusCell, timeCell } from '../tables.js';
import { previewEvents } from './activity.js';
import { SETTINGS, SETTINGS_FRAME } from './settings.js';

const POLICY = `${SETTINGS}/second-factor`;

const nameOf = ({ name, email, id }: Operator): string => name ?? email ?? id;

const pages = definePages<Operator>(operators, {
  section: 'settings',
  nameOf,
  columns: {
    Operator: (item) => ({ text: nameOf(item), url: pageOf('operator', item.id), note: item.name && item.email }),
    Password: ({ has_password }) => (has_password ? 'Set' : { note: 'Not set' }),
    'Second factor': ({ has_second_factor }) => (has_second_factor ? 'On' : { note: 'Off' }),
    'Last sign-in': ({ last_login_time }) => timeCell(last_login_time),
    Status: statusCell,
  },
  list: false,
  addIntro: 'They can do everything in this dashboard that you can.',
  view: 'operator',
  details: async (request, { item: { id } }) => ({
    isMe: id === request.signedIn.operator.id,
    events: await previewEvents(request, { actor_id: id }, 'By'),
  }),
  afterSave: async (_, { sign_in_url: link }) => (link ? invitation(String(link)) : {}),
  disableEffect: 'Their sessions and links end, and they cannot sign in until you enable them again.',
  deleteEffects: () => [
    'Their sessions end, and the links that were made for them or by them stop working.',
    'Their events stay, with an ID in place of their name. So do any credentials and operators that they added.',
  ],
  protection: ({ signedIn }, { id }) =>
    id === signedIn.operator.id ? 'only another operator can disable or delete you' : undefined,
});

function invitation(text: string): Pick<Notice, 'shownOnce'> {
  const advice =
    'It signs them in, so that they can set a password. It works once, within 24 hours, and is shown only now.';
  return { shownOnce: { title: 'Send them this link', advice, text } };
}

function addPolicy(router: DashboardRouter): void {
  addConfirmation(router, `${POLICY}/require`, async (request) => {
    const hasOwn = request.signedIn.operator.sealedTotpKey !== undefined;
    return {
      frame: listSubpage(pages, 'Require a second factor of every operator?'),
      effects: async () => [
        countLine(
          await request.run(countOperatorsWithoutFactor),
          'operator',
          'must set one up before anything else, even if signed in now.',
        ),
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

  router.action(`${POLICY}/waive`, async (request) => {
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

  router.action(`${one}/invite`, async (request) => {
    const { item, home, route } = await find(request, pages);
    // A link would let the operator set a new password without giving the current password.
    if (item.id === request.signedIn.operator.id)
      throw new Failure('conflict', 'you cannot make a link for yourself; run: postern dashboard');
    await request.done(home, {
      message: '',
      ...invitation((await request.call<DashboardLink>('POST', `${route}:invite`)).sign_in_url),
    });
  });

  addConfirmation(router, `${one}/reset-second-factor`, async (request) => {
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

  addConfirmation(router, `${one}/sign-out`, async (request) => {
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
