import type { RouterContext } from '@koa/router';
import { Failure, type Reason, shortened, withQuery } from '../../core/index.js';
import type { SignInRequest } from '../../modules/operators/auth.js';
import { resetCommand } from '../../modules/operators/codes.js';
import type { Operator } from '../../modules/operators/operators.js';
import { endOwnSession } from '../../modules/operators/profile.js';
import type { NewSession } from '../../modules/operators/sessions.js';
import { traceOf, traceStep } from '../../platform/events/trace.js';
import { type Params, readForm, readQuery, redirect } from '../../platform/http/index.js';
import { checkCsrf, readCookie, visitorOf, writeCookie } from './cookies.js';
import { draftUrlOf } from './drafts.js';
import {
  asDashboard,
  type DashboardRouter,
  HOME,
  PROFILE,
  SIGN_IN,
  SIGN_OUT,
  safeReturnUrl,
  sessionOf,
} from './router.js';
import type { DashboardServices } from './services.js';

const CODE = `${SIGN_IN}/code`;
/** After these failures, the operator may submit the same form again with another code. */
const CODE_ERRORS: Reason[] = ['invalid_argument', 'wrong_totp_code', 'totp_code_used', 'too_many_guesses'];

/** The data about an operator that the link page and the code page show. */
function operatorData(operator: Operator): object {
  const { fields, sealedTotpKey } = operator;
  return { who: fields.email ?? fields.name, asksCode: Boolean(sealedTotpKey), resetCommand: resetCommand(operator) };
}

export function addSignIn(services: DashboardServices, router: DashboardRouter): void {
  const { operatorAuth: auth, pages, limits } = services;

  function show(ctx: RouterContext, data: object, failure?: Failure): void {
    const page = { ...data, csrfToken: auth.csrfTokenOf(visitorOf(ctx)) };
    if (failure) pages.renderRefused(ctx, 'dashboard/sign-in', page, failure);
    else pages.render(ctx, 'dashboard/sign-in', page);
  }

  /** On a failure, shows the password form, which also explains how to get a sign-in link. */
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
          checkCsrf(auth, ctx, 'visitor', given);
        }
        await handle(ctx, given);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        show(ctx, typed, error);
      }
    });
  }

  const requestOf = async (ctx: RouterContext): Promise<SignInRequest> => ({
    device: { address: limits.addressOf(ctx), user_agent: shortened(ctx.get('user-agent'), 300) },
    trace: traceOf(ctx),
    earlier: await sessionOf(services, ctx),
  });

  function startSession(ctx: RouterContext, { operator, token }: NewSession, next: string): void {
    writeCookie(ctx, 'session', token);
    traceOf(ctx).actorId = operator.id;
    redirect(ctx, next);
  }

  /** Shows `page` again if the code is rejected. The event names the operator, since their first factor was right. */
  async function tryCode(
    ctx: RouterContext,
    operator: Operator,
    page: object,
    signIn: () => Promise<void>,
  ): Promise<void> {
    try {
      await signIn();
    } catch (error) {
      if (!(error instanceof Failure && CODE_ERRORS.includes(error.reason))) throw error;
      traceOf(ctx).actorId = operator.id;
      show(ctx, { ...page, ...operatorData(operator) }, error);
    }
  }

  route('get', SIGN_IN, async (ctx, query) => {
    if (await sessionOf(services, ctx)) return redirect(ctx, safeReturnUrl(query.get('next'), HOME));
    show(ctx, query.pick(['next', 'unsaved']));
  });

  route('post', SIGN_IN, async (ctx, form) => {
    const next = safeReturnUrl(form.get('next'), HOME);
    const outcome = await auth.signInByPassword(await requestOf(ctx), form.get('email'), form.get('password') ?? '');
    if ('token' in outcome) return startSession(ctx, outcome, next);
    writeCookie(ctx, 'challenge', outcome.challenge);
    redirect(ctx, withQuery(CODE, { next: next === HOME ? undefined : next }));
  });

  route('get', CODE, async (ctx, query) => {
    const challenge = readCookie(ctx, 'challenge');
    if (!challenge) return redirect(ctx, withQuery(SIGN_IN, query.pick(['next'])));
    show(ctx, { ...query.pick(['next']), ...operatorData(await auth.operatorOfChallenge(challenge)) });
  });

  route('post', CODE, async (ctx, form) => {
    const challenge = readCookie(ctx, 'challenge') ?? '';
    await tryCode(ctx, await auth.operatorOfChallenge(challenge), form.pick(['next']), async () => {
      const opened = await auth.signInByChallenge(await requestOf(ctx), challenge, form.get('code'));
      writeCookie(ctx, 'challenge', null);
      startSession(ctx, opened, safeReturnUrl(form.get('next'), HOME));
    });
  });

  // Opening a link changes nothing, so that a preview of it can't use it up.
  route('get', `${HOME}/link`, async (ctx, query) => {
    const token = query.get('token')?.trim() ?? '';
    show(ctx, { token, ...operatorData(await auth.operatorOfLink(token)) });
  });

  route('post', `${HOME}/link`, async (ctx, form) => {
    const token = form.get('token') ?? '';
    await tryCode(ctx, await auth.operatorOfLink(token), { token }, async () => {
      const opened = await auth.signInByLink(await requestOf(ctx), token, form.get('code'));
      const { fields, passwordHash } = opened.operator;
      // An invited operator cannot use the CLI to sign in again, so ask them to set a password.
      startSession(ctx, opened, safeReturnUrl(draftUrlOf(ctx), fields.email && !passwordHash ? PROFILE : HOME));
    });
  });

  router.action(SIGN_OUT, endOwnSession, async (request) => {
    await request.run(endOwnSession, { params: { session_id: request.signedIn.session.id } });
    writeCookie(request.ctx, 'session', null);
    redirect(request.ctx, SIGN_IN);
  });
}
