import type { Context } from 'koa';
import { newOrderedId } from '../../core/index.js';
import type { Resource } from '../../modules/resources/resources.js';
import { addToTrace, traceOf, traceStep } from '../../platform/events/trace.js';
import type { BeginSignIn } from '../oauth/authorizations.js';
import { beginFlow } from './cookies.js';
import { showFlowContext } from './flow-checks.js';
import { loginMethodsFor, offerLoginMethods } from './login-methods.js';
import type { LoginServices } from './services.js';
import { wantsSwitch } from './sign-in-page.js';

/** Postern keeps no login session. The connection decides who is signed in each time. */
export function beginSignIn(services: LoginServices): BeginSignIn {
  const { store, activity } = services;
  return async (ctx, authorization, resource) => {
    const methods = await loginMethodsFor(store.db, resource);
    const flow = await beginFlow(store, ctx, { id: authorization.flowId, authorization });
    const asked = [...authorization.scopes, ...authorization.openidScopes].join(' ') || 'no scope';
    activity.succeeded(
      addToTrace(traceOf(ctx), { connectionId: methods.only?.id }),
      'authorization.request',
      `asked for ${asked}`,
    );
    return () => {
      traceStep(ctx, 'login.start');
      return offerLoginMethods(services, ctx, flow, methods, { email: authorization.loginHint });
    };
  };
}

export async function beginAccountSignIn(
  services: LoginServices,
  ctx: Context,
  resource: Resource,
  disconnectClientId: string | undefined,
): Promise<void> {
  const { store, limits } = services;
  traceStep(ctx, 'login.start');
  await limits.count(ctx, 'authorization requests');
  const methods = await loginMethodsFor(store.db, resource);
  const flow = await beginFlow(store, ctx, {
    id: newOrderedId('flw'),
    accountResourceId: resource.id,
    disconnectClientId,
  });
  await showFlowContext(services, ctx, flow);
  await offerLoginMethods(services, ctx, flow, methods, { switchAccount: wantsSwitch(ctx) });
}
