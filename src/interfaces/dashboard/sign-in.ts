import type { RouterContext } from '@koa/router';
import { Failure } from '../../core/failure.js';
import { newSecret } from '../../core/ids.js';
import type { Reason } from '../../core/reasons.js';
import { shortened } from '../../core/text.js';
import { resetCommand } from '../../modules/operators/codes.js';
import { operatorOfLink } from '../../modules/operators/links.js';
import type { Operator } from '../../modules/operators/operators.js';
import { operatorOfPassword } from '../../modules/operators/passwords.js';
import { type Device, endSession, type Opened } from '../../modules/operators/sessions.js';
import { openByChallenge, openByLink, openByPassword, operatorOfChallenge } from '../../modules/operators/sign-in.js';
import { traceOf, traceStep } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/headers.js';
import { type Params, readForm, readQuery } from '../../platform/http/input.js';
import { checkCsrf, csrfTokenOf, readCookie, writeCookie } from './cookies.js';
import { withQuery } from './request.js';
import {
  asDashboard,
  type DashboardRouter,
  HOME,
  PROFILE,
  pageOrElse,
  SIGN_IN,
  SIGN_OUT,
  sessionOf,
} from './router.js';
import type { DashboardServices } from './services.js';

const CODE = `${SIGN_IN}/code`;
/** After these, the same form may be sent again with another code. */
const ABOUT_THE_CODE: Reason[] = ['invalid_argument', 'wrong_totp_code', 'totp_code_used', 'too_many_guesses'];

/** What the pages for a link and for a code say of an operator. */
function about(operator: Operator): object {
  const { fields, sealedTotpKey } = operator;
  return { who: fields.email ?? fields.name, asksCode: Boolean(sealedTotpKey), resetCommand: resetCommand(operator) };
}

export function addSignIn(services: DashboardServices, router: DashboardRouter): void {
  const { store, pages, activity, limits } = services;

  function show(ctx: RouterContext, data: object, failure?: Failure): void {
    const visitor = readCookie(ctx, 'visitor') ?? newSecret();
    writeCookie(ctx, 'visitor', visitor);
    const page = { ...data, csrfToken: csrfTokenOf(store, visitor) };
    if (failure) pages.renderRefused(ctx, 'dashboard/sign-in', page, failure);
    else pages.render(ctx, 'dashboard/sign-in', page);
  }

  /** A refusal gets the page with the password form, which also says how to get a link. */
  function route(
    method: 'get' | 'post',
    path: string,
    handle: (ctx: RouterContext, given: Params) => Promise<void>,
  ): void {
    router.routes[method](path, asDashboard, async (ctx) => {
      let typed = {};
      try {
        const given = method === 'post' ? await readForm(ctx) : readQuery(ctx);
        typed = given.pick(['email', 'next']);
        if (method === 'post') {
          traceStep(ctx, 'operator.sign_in');
          await limits.count(ctx, 'authorization requests');
          checkCsrf(store, ctx, 'visitor', given);
        }
        await handle(ctx, given);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        show(ctx, typed, error);
      }
    });
  }

  const deviceOf = (ctx: RouterContext): Device => ({
    address: limits.addressOf(ctx),
    user_agent: shortened(ctx.get('user-agent'), 300),
  });

  async function enter(ctx: RouterContext, { operator, token }: Opened, how: string, next: string): Promise<void> {
    const earlier = await sessionOf(services, ctx);
    if (earlier) await endSession(store.db, earlier.operator.id, earlier.session.id);
    writeCookie(ctx, 'session', token);
    const trace = Object.assign(traceOf(ctx), { actorId: operator.id });
    const proof = operator.sealedTotpKey ? `${how} and a code` : how;
    await activity.changed(trace, 'operator.sign_in', `signed in to the dashboard with ${proof}`);
    redirect(ctx, next);
  }

  /** Shows `page` again if the code is refused. That failure is filed under the operator, whose first factor was right. */
  async function tryCode(
    ctx: RouterContext,
    operator: Operator,
    page: object,
    signIn: () => Promise<void>,
  ): Promise<void> {
    try {
      await signIn();
    } catch (error) {
      if (!(error instanceof Failure && ABOUT_THE_CODE.includes(error.reason))) throw error;
      traceOf(ctx).actorId = operator.id;
      show(ctx, { ...page, ...about(operator) }, error);
    }
  }

  route('get', SIGN_IN, async (ctx, query) => {
    if (await sessionOf(services, ctx)) return redirect(ctx, pageOrElse(query.get('next'), HOME));
    show(ctx, query.pick(['next', 'unsaved']));
  });

  route('post', SIGN_IN, async (ctx, form) => {
    const operator = await operatorOfPassword(services, ctx, form.get('email'), form.get('password') ?? '');
    const next = pageOrElse(form.get('next'), HOME);
    const outcome = await openByPassword(store, operator, deviceOf(ctx));
    if ('token' in outcome) return enter(ctx, outcome, 'a password', next);
    writeCookie(ctx, 'challenge', outcome.challenge);
    const trace = { ...traceOf(ctx), actorId: operator.id };
    activity.succeeded(trace, 'operator.challenge', 'gave the right password, and was asked for a code');
    redirect(ctx, withQuery(CODE, { next: next === HOME ? undefined : next }));
  });

  route('get', CODE, async (ctx, query) => {
    const challenge = readCookie(ctx, 'challenge');
    if (!challenge) return redirect(ctx, withQuery(SIGN_IN, query.pick(['next'])));
    show(ctx, { ...query.pick(['next']), ...about(await operatorOfChallenge(store, challenge)) });
  });

  route('post', CODE, async (ctx, form) => {
    const challenge = readCookie(ctx, 'challenge') ?? '';
    await tryCode(ctx, await operatorOfChallenge(store, challenge), form.pick(['next']), async () => {
      const opened = await openByChallenge(store, challenge, form.get('code'), deviceOf(ctx));
      writeCookie(ctx, 'challenge', null);
      await enter(ctx, opened, 'a password', pageOrElse(form.get('next'), HOME));
    });
  });

  // Opening a link changes nothing, so that a preview of it can't use it up.
  route('get', `${HOME}/link`, async (ctx, query) => {
    const token = query.get('token')?.trim() ?? '';
    show(ctx, { token, ...about(await operatorOfLink(store, token)) });
  });

  route('post', `${HOME}/link`, async (ctx, form) => {
    const token = form.get('token') ?? '';
    await tryCode(ctx, await operatorOfLink(store, token), { token }, async () => {
      const opened = await openByLink(store, token, form.get('code'), deviceOf(ctx));
      const { fields, passwordHash } = opened.operator;
      // Someone who was invited has no command line to get back in with.
      await enter(ctx, opened, 'a link', fields.email && !passwordHash ? PROFILE : HOME);
    });
  });

  router.action(SIGN_OUT, async ({ ctx, signedIn }) => {
    await endSession(store.db, signedIn.operator.id, signedIn.session.id);
    writeCookie(ctx, 'session', null);
    await activity.changed(traceOf(ctx), 'operator.sign_out', 'signed out of the dashboard');
    redirect(ctx, SIGN_IN);
  });
}
