import Router, { type RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { traceStep } from '../../platform/events/trace.js';
import { type Params, readForm, readQuery, redirect } from '../../platform/http/index.js';
import { rendersPages } from '../../platform/pages/pages.js';
import type { AccessOptions } from './access-decision.js';
import { continueAsUser } from './complete-login.js';
import { CONNECTORS } from './connectors/index.js';
import { chosenDecision, chosenScopes, isAllowed, userDenied } from './consent.js';
import { consentView } from './consent-view.js';
import { wrongBrowserFailure } from './cookies.js';
import { addEarlyConsent } from './early-consent.js';
import { showMismatch, switchUrl } from './expected-account.js';
import { allow, ifAccessAllowed, redirectToCode, redirectWithError, refuse } from './finish.js';
import { checkBrowser, checkCsrfToken, checkOwnFlow, isStaleForm, loadFlow } from './flow-checks.js';
import {
  type AuthorizingFlow,
  alreadyUsed,
  checkStep,
  type Flow,
  flowSecret,
  isAlreadyUsed,
  isAuthorizing,
  signInPath,
  UNFINISHED,
} from './flows.js';
import { loginMethodsOfFlow, offerLoginMethods } from './login-methods.js';
import { addResponseRoutes } from './provider-responses.js';
import { orResume, resumeFlow } from './resume.js';
import type { LoginServices } from './services.js';
import { showSignIn, submitSignIn, wantsSwitch } from './sign-in-page.js';
import { beginTest } from './test-links.js';
import { ensureOpenFlow } from './transitions.js';

export function loginRoutes(services: LoginServices): Router {
  const { base, store, pages, activity, limits } = services;
  const router = new Router({ sensitive: true });

  /** Checks that the flow belongs to this browser and has a user. */
  function signedIn(ctx: Context, flow: Flow): AuthorizingFlow {
    if (['open', 'pending', 'posted', 'confirming'].includes(flow.status)) {
      throw new Failure('user_not_posted', 'nobody has come back from the login page yet');
    }
    const isSecondClick = flow.status === 'finished' && ctx.method === 'POST' && !wrongBrowserFailure(store, ctx, flow);
    if (!isSecondClick) checkStep(flow, 'signed_in');
    checkBrowser(services, ctx, flow);
    if (!isAuthorizing(flow)) throw alreadyUsed();
    return flow;
  }

  /** Reads a form, and checks that the flow's own page posted it from the browser that started the flow. */
  async function readPostedForm(ctx: RouterContext): Promise<{ flow: Flow; form: Params }> {
    const form = await readForm(ctx);
    const flow = await loadFlow(services, ctx, ctx.params.flow);
    checkOwnFlow(services, ctx, flow);
    checkCsrfToken(services, flow, form);
    return { flow, form };
  }

  function consentPage(flow: AuthorizingFlow, options: AccessOptions, posted?: Params): object {
    const form = { action: `/login/${flow.id}`, csrfToken: flowSecret(store, flow, 'csrf'), attempt: flow.attempt };
    return { ...consentView(options, flow.authorization, posted), form, switchUrl: switchUrl(flow) };
  }

  /** A second click on Deny has the same result as the first. It never leads to the code that an earlier Allow made. */
  async function deny(ctx: Context, flow: AuthorizingFlow): Promise<void> {
    try {
      checkStep(flow, 'signed_in');
      await refuse(services, ctx, flow, userDenied());
    } catch (error) {
      const url = isAlreadyUsed(error) && (await loadFlow(services, ctx, flow.id)).signIn.refusalUrl;
      if (!url) throw error;
      await redirectWithError(store, ctx, flow, url);
    }
  }

  /** For steps that restart the sign-in. The flow's own browser may restart until the flow is finished. */
  async function unfinishedFlow(ctx: RouterContext): Promise<Flow> {
    traceStep(ctx, 'login.start');
    const flow = await loadFlow(services, ctx, ctx.params.flow);
    checkStep(flow, ...UNFINISHED);
    checkBrowser(services, ctx, flow);
    return flow;
  }

  for (const connector of Object.values(CONNECTORS)) connector.addRoutes?.(services, router);
  addResponseRoutes(services, router);
  addEarlyConsent(services, router);
  router.get('/sso/v1/connections/:connection/test', rendersPages, (ctx) => beginTest(services, ctx));

  router.get('/login/:flow', rendersPages, async (ctx) => {
    const trace = traceStep(ctx, 'consent.show');
    const found = await loadFlow(services, ctx, ctx.params.flow);
    if (found.status === 'open' || found.status === 'pending')
      return redirect(ctx, base + signInPath(found) + ctx.search);
    if (found.status === 'confirming') {
      traceStep(ctx, 'login.confirm');
      checkStep(found, 'confirming');
      checkBrowser(services, ctx, found);
      return showMismatch(services, ctx, found);
    }
    const flow = signedIn(ctx, found);
    await ifAccessAllowed(services, ctx, flow, async (options) => {
      pages.render(ctx, 'consent', consentPage(flow, options));
      activity.succeeded(trace, 'consent.show', 'showed the consent page');
    });
  });

  router.get('/login/:flow/start', rendersPages, async (ctx) => {
    await showSignIn(services, ctx, await unfinishedFlow(ctx));
  });

  router.post('/login/:flow/start', rendersPages, async (ctx) => {
    traceStep(ctx, 'login.start');
    const { flow, form } = await readPostedForm(ctx);
    await orResume(services, ctx, flow, () => submitSignIn(services, ctx, flow, form));
  });

  router.post('/login/:flow/account', rendersPages, async (ctx) => {
    traceStep(ctx, 'login.callback');
    const { flow, form } = await readPostedForm(ctx);
    if (isStaleForm(flow, form)) return redirect(ctx, `${base}/login/${flow.id}`);
    await orResume(services, ctx, flow, () => {
      checkStep(flow, 'confirming');
      return continueAsUser(services, ctx, flow);
    });
  });

  router.get('/login/:flow/retry', rendersPages, async (ctx) => {
    const found = await unfinishedFlow(ctx);
    // An old error page's "Try again" must not undo a sign-in that has succeeded since.
    if (found.userId && found.status !== 'posted' && !wantsSwitch(ctx)) return resumeFlow(services, ctx, found);
    await limits.count(ctx, 'authorization requests');
    const flow = await ensureOpenFlow(store.db, found);
    // The first attempt may have failed because the provider has no account chooser.
    const switchAccount = wantsSwitch(ctx) || flow.authorization?.prompts?.includes('select_account');
    const methods = await loginMethodsOfFlow(store.db, flow);
    const typed = readQuery(ctx).get('email');
    // With several login methods the sign-in page comes first, so that the user can choose another method.
    const hinted = methods.only && !switchAccount ? flow.authorization?.loginHint : undefined;
    await offerLoginMethods(services, ctx, flow, methods, {
      email: typed ?? hinted,
      isTyped: typed !== undefined,
      switchAccount,
    });
  });

  router.post('/login/:flow', rendersPages, async (ctx) => {
    traceStep(ctx, 'consent.decide');
    const form = await readForm(ctx);
    const found = await loadFlow(services, ctx, ctx.params.flow);
    if (isStaleForm(found, form)) return redirect(ctx, `${base}/login/${found.id}`);
    const flow = signedIn(ctx, found);
    checkCsrfToken(services, flow, form);
    if (!isAllowed(form)) return deny(ctx, flow);
    if (flow.status === 'finished') return redirectToCode(services, ctx, flow);
    await ifAccessAllowed(services, ctx, flow, async (options) => {
      const showAgain = (failure: Failure): void =>
        pages.renderRefused(ctx, 'consent', consentPage(flow, options, form), failure);
      const decision = chosenDecision(options, form);
      if (decision instanceof Failure) return showAgain(decision);
      const choice = chosenScopes(decision.resource, decision.scopes, form);
      if (choice instanceof Failure) return showAgain(choice);
      await orResume(services, ctx, flow, () => allow(services, ctx, flow, decision, choice));
    });
  });

  return router;
}
