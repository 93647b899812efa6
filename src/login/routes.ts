import Router from '@koa/router';
import type { Context } from 'koa';
import { attempt } from '../activity/trace.js';
import { Failure } from '../http/failure.js';
import { readForm } from '../http/input.js';
import { forPeople } from '../http/pages.js';
import { CONNECTORS } from './connectors/index.js';
import { consentView, isAllowed, userDenied } from './consent.js';
import { browserFault } from './cookies.js';
import { addEarlyConsent } from './early-consent.js';
import { allow, deliver, ifAdmitted, refuse } from './finish.js';
import { type AuthorizingFlow, alreadyUsed, checkStep, type Flow, flowSecret, isAuthorizing } from './flows.js';
import type { LoginServices } from './services.js';
import { answerSignIn, showSignIn, wantsSwitch } from './sign-in-page.js';
import { beginTest } from './test-links.js';
import { checkBrowser, checkChoosing, checkCsrfToken, flowAt } from './visits.js';
import { offerWays, waysOf } from './ways.js';

export function loginRoutes(services: LoginServices): Router {
  const { store, pages, activity, limits } = services;
  const router = new Router({ sensitive: true });

  /** The flow, once it is known to be this browser's and to have a user. */
  function signedIn(ctx: Context, flow: Flow): AuthorizingFlow {
    if (['open', 'pending', 'posted'].includes(flow.status)) {
      throw new Failure('user_not_posted', 'nobody has come back from the login page yet');
    }
    const isSecondClick = flow.status === 'finished' && ctx.method === 'POST' && !browserFault(store, ctx, flow);
    if (!isSecondClick) checkStep(flow, 'signed_in');
    checkBrowser(services, ctx, flow);
    if (!isAuthorizing(flow)) throw alreadyUsed();
    return flow;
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
    const flow = signedIn(ctx, found);
    await ifAdmitted(services, ctx, flow, async (admission) => {
      const form = { action: `/login/${flow.id}`, csrfToken: flowSecret(store, flow, 'csrf') };
      pages.render(ctx, 'consent', { ...consentView(admission), form });
      activity.succeeded(trace, 'consent.show', 'showed the consent page');
    });
  });

  router.post('/login/:flow/start', forPeople, async (ctx) => {
    attempt(ctx, 'login.start');
    const form = await readForm(ctx);
    const flow = await flowAt(services, ctx, ctx.params.flow);
    checkBrowser(services, ctx, flow);
    checkCsrfToken(services, flow, form);
    await answerSignIn(services, ctx, flow, form);
  });

  router.get('/login/:flow/retry', forPeople, async (ctx) => {
    attempt(ctx, 'login.start');
    const flow = await flowAt(services, ctx, ctx.params.flow);
    checkChoosing(services, ctx, flow);
    await limits.count(ctx, 'authorization requests');
    const switchAccount = wantsSwitch(ctx);
    const ways = await waysOf(store.db, flow);
    // With several ways the page comes first, so that another can be chosen.
    const email = ways.only && !switchAccount ? flow.authorization?.loginHint : undefined;
    await offerWays(services, ctx, flow, ways, { email, switchAccount });
  });

  router.post('/login/:flow', forPeople, async (ctx) => {
    attempt(ctx, 'consent.decide');
    const form = await readForm(ctx);
    const flow = signedIn(ctx, await flowAt(services, ctx, ctx.params.flow));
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
