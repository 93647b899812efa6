import type Router from '@koa/router';
import type { RouterContext } from '@koa/router';
import { findClient } from '../../modules/clients/clients.js';
import { findResource } from '../../modules/resources/resources.js';
import { traceStep } from '../../platform/events/trace.js';
import { readForm, readQuery, redirect } from '../../platform/http/index.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { enabled } from '../access/access.js';
import { earlyConsentView, isAllowed, userDenied } from './consent.js';
import { refuse } from './finish.js';
import { checkBrowser, checkCsrfToken, connectionOf, loadFlow } from './flow-checks.js';
import { type AuthorizingFlow, alreadyUsed, checkStep, flowSecret, isAuthorizing } from './flows.js';
import { redirectToProvider } from './login-methods.js';
import type { LoginServices } from './services.js';
import { wantsSwitch } from './sign-in-page.js';
import { approveConnection } from './transitions.js';

// When Postern will store a user's tokens from their provider, consent comes before the sign-in. The provider sees only
// Postern and may remember an earlier approval, so it would let the user through for any client without asking.

export function addEarlyConsent(services: LoginServices, router: Router): void {
  const { base, store, pages, activity, limits } = services;

  async function flowAwaitingConsent(ctx: RouterContext): Promise<AuthorizingFlow> {
    const flow = await loadFlow(services, ctx, ctx.params.flow);
    checkStep(flow, 'open', 'pending');
    checkBrowser(services, ctx, flow);
    if (!isAuthorizing(flow)) throw alreadyUsed();
    return flow;
  }

  router.get('/login/:flow/consent', rendersPages, async (ctx) => {
    const trace = traceStep(ctx, 'consent.show');
    const flow = await flowAwaitingConsent(ctx);
    const { authorization } = flow;
    const parties = {
      resource: enabled('resource', await findResource(store.db, authorization.resourceId)),
      client: enabled('client', await findClient(store.db, authorization.clientId)),
      connection: await connectionOf(services, flow, 'oidc', 'oauth2'),
    };
    const form = {
      action: ctx.path + ctx.search,
      csrfToken: flowSecret(store, flow, 'csrf'),
      connection: flow.connectionId,
    };
    pages.render(ctx, 'consent', { ...(await earlyConsentView(parties, authorization)), form });
    activity.succeeded(trace, 'consent.show', 'showed the consent page, before the sign-in');
  });

  router.post('/login/:flow/consent', rendersPages, async (ctx) => {
    const trace = traceStep(ctx, 'consent.decide');
    const form = await readForm(ctx);
    const flow = await flowAwaitingConsent(ctx);
    checkCsrfToken(services, flow, form);
    if (!isAllowed(form)) return refuse(services, ctx, flow, userDenied());
    await limits.count(ctx, 'authorization requests');
    const connection = await connectionOf(services, flow, 'oidc', 'oauth2');
    // In another tab, the user has chosen a different provider than this page named.
    if ((form.get('connection') ?? connection.id) !== connection.id) return redirect(ctx, base + ctx.path + ctx.search);

    const approved = await approveConnection(store.db, flow, connection.id);
    activity.succeeded(trace, 'consent.decide', `the user allowed ${flow.authorization.scopes.join(' ') || 'access'}`);
    traceStep(ctx, 'login.start');
    await redirectToProvider(services, ctx, approved, connection, {
      email: readQuery(ctx).get('email'),
      switchAccount: wantsSwitch(ctx),
    });
  });
}
