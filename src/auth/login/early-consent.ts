import type Router from '@koa/router';
import type { RouterContext } from '@koa/router';
import { Failure } from '../../core/failure.js';
import { findClient } from '../../modules/clients/clients.js';
import { findResource } from '../../modules/resources/resources.js';
import { traceStep } from '../../platform/events/trace.js';
import { readForm, readQuery, redirect } from '../../platform/http/index.js';
import type { Params } from '../../platform/http/input.js';
import { rendersPages } from '../../platform/pages/pages.js';
import { enabled } from '../access/access.js';
import { chosenScopes, describeChoice, isAllowed, userDenied } from './consent.js';
import { earlyConsentView } from './consent-view.js';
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

  /** With a failure, the page shows why the posted form was refused. */
  async function show(ctx: RouterContext, flow: AuthorizingFlow, posted?: Params, failure?: Failure): Promise<void> {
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
    const view = { ...(await earlyConsentView(parties, authorization, posted)), form };
    if (failure) pages.renderRefused(ctx, 'consent', view, failure);
    else pages.render(ctx, 'consent', view);
  }

  router.get('/login/:flow/consent', rendersPages, async (ctx) => {
    const trace = traceStep(ctx, 'consent.show');
    await show(ctx, await flowAwaitingConsent(ctx));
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

    const resource = enabled('resource', await findResource(store.db, flow.authorization.resourceId));
    const choice = chosenScopes(resource, flow.authorization.scopes, form);
    if (choice instanceof Failure) return show(ctx, flow, form, choice);

    const approved = await approveConnection(store.db, flow, connection.id, choice.declinedScopes);
    activity.succeeded(trace, 'consent.decide', `the user allowed ${describeChoice(choice)}`);
    traceStep(ctx, 'login.start');
    await redirectToProvider(services, ctx, approved, connection, {
      email: readQuery(ctx).get('email'),
      switchAccount: wantsSwitch(ctx),
    });
  });
}
