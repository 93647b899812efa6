import Router, { type RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { attempt } from '../activity/trace.js';
import { Failure } from '../http/failure.js';
import { redirect } from '../http/headers.js';
import { type Params, readForm, readQuery } from '../http/input.js';
import { forPeople } from '../http/pages.js';
import { goOnAsUser } from './arrival.js';
import { CONNECTORS } from './connectors/index.js';
import { consentView, isAllowed, userDenied } from './consent.js';
import { browserFault } from './cookies.js';
import { addEarlyConsent } from './early-consent.js';
import { showMismatch, switchUrl } from './expected-account.js';
import { allow, deliver, ifAdmitted, refuse } from './finish.js';
import {
  type AuthorizingFlow,
  alreadyUsed,
  checkStep,
  type Flow,
  flowSecret,
  isAuthorizing,
  reopenFlow,
} from './flows.js';
import type { LoginServices } from './services.js';
import { answerSignIn, followFirstClick, showSignIn, wantsSwitch } from './sign-in-page.js';
import { beginTest } from './test-links.js';
import { checkBrowser, checkChoosing, checkCsrfToken, flowAt, isOutdated } from './visits.js';
import { offerWays, waysOf } from './ways.js';

export function loginRoutes(services: LoginServices): Router {
  const { base, store, pages, activity, limits } = services;
  const router = new Router({ sensitive: true });

  /** The flow, once it is known to be this browser's and to have a user. */
  function signedIn(ctx: Context, flow: Flow): AuthorizingFlow {
    if (['open', 'pending', 'posted', 'confirming'].includes(flow.status)) {
      throw new Failure('user_not_posted', 'nobody has come back from the login page yet');
    }
    const isSecondClick = flow.status === 'finished' && ctx.method === 'POST' && !browserFault(store, ctx, flow);
    if (!isSecondClick) checkStep(flow, 'signed_in');
    checkBrowser(services, ctx, flow);
    if (!isAuthorizing(flow)) throw alreadyUsed();
    return flow;
  }

  /** A form that this flow's own page posted, in the browser that began the flow. */
  async function readPostedForm(ctx: RouterContext): Promise<{ flow: Flow; form: Params }> {
    const form = await readForm(ctx);
    const flow = await flowAt(services, ctx, ctx.params.flow);
    checkBrowser(services, ctx, flow);
    checkCsrfToken(services, flow, form);
    return { flow, form };
  }

  for (const connector of new Set(Object.values(CONNECTORS))) connector.addRoutes?.(services, router);
  addEarlyConsent(services, router);
  router.get('/sso/v1/connections/:connection/test', forPeople, (ctx) => beginTest(services, ctx));

  router.get('/login/:flow', forPeople, async (ctx) => {
    const trace = attempt(ctx, 'consent.show');
    const found = await flowAt(services, ctx, ctx.params.flow);
    if (found.status === 'open' || found.status === 'pending') {
      attempt(ctx, 'login.start');
      checkChoosing(services, ctx, found);
      return showSignIn(services, ctx, found);
    }
    if (found.status === 'confirming') {
      attempt(ctx, 'login.confirm');
      checkStep(found, 'confirming');
      checkBrowser(services, ctx, found);
      return showMismatch(services, ctx, found);
    }
    const flow = signedIn(ctx, found);
    await ifAdmitted(services, ctx, flow, async (admission) => {
      const form = { action: `/login/${flow.id}`, csrfToken: flowSecret(store, flow, 'csrf'), attempt: flow.attempt };
      pages.render(ctx, 'consent', { ...consentView(admission), form, switchUrl: switchUrl(flow) });
      activity.succeeded(trace, 'consent.show', 'showed the consent page');
    });
  });

  router.post('/login/:flow/start', forPeople, async (ctx) => {
    attempt(ctx, 'login.start');
    const { flow, form } = await readPostedForm(ctx);
    await answerSignIn(services, ctx, flow, form);
  });

  router.post('/login/:flow/account', forPeople, async (ctx) => {
    attempt(ctx, 'login.callback');
    const { flow, form } = await readPostedForm(ctx);
    if (isOutdated(flow, form)) return redirect(ctx, `${base}/login/${flow.id}`);
    try {
      checkStep(flow, 'confirming');
      await goOnAsUser(services, ctx, flow);
    } catch (error) {
      if (!(error instanceof Failure && error.reason === 'login_request_used')) throw error;
      await followFirstClick(services, ctx, flow.id, error);
    }
  });

  router.get('/login/:flow/retry', forPeople, async (ctx) => {
    attempt(ctx, 'login.start');
    const found = await flowAt(services, ctx, ctx.params.flow);
    const switchAccount = wantsSwitch(ctx);
    const isSigningOut = switchAccount && (found.status === 'confirming' || found.status === 'signed_in');
    checkStep(found, 'open', 'pending', ...(isSigningOut ? [found.status] : []));
    checkBrowser(services, ctx, found);
    await limits.count(ctx, 'authorization requests');
    const flow = isSigningOut ? await reopenFlow(store.db, found) : found;
    const ways = await waysOf(store.db, flow);
    const typed = readQuery(ctx).get('email');
    // With several ways the page comes first, so that another can be chosen.
    const hinted = ways.only && !switchAccount ? flow.authorization?.loginHint : undefined;
    await offerWays(services, ctx, flow, ways, { email: typed ?? hinted, isTyped: typed !== undefined, switchAccount });
  });

  router.post('/login/:flow', forPeople, async (ctx) => {
    attempt(ctx, 'consent.decide');
    const form = await readForm(ctx);
    const found = await flowAt(services, ctx, ctx.params.flow);
    if (isOutdated(found, form)) return redirect(ctx, `${base}/login/${found.id}`);
    const flow = signedIn(ctx, found);
    checkCsrfToken(services, flow, form);
    if (!isAllowed(form)) {
      checkStep(flow, 'signed_in');
      return refuse(services, ctx, flow, userDenied());
    }
    if (flow.status === 'finished') return deliver(services, ctx, flow);
    await ifAdmitted(services, ctx, flow, (admission) => allow(services, ctx, flow, admission));
  });

  return router;
}
