import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { findClient } from '../../modules/clients/clients.js';
import { type Connection, findConnection, isOfType } from '../../modules/connections/connections.js';
import type { ConnectionType } from '../../modules/connections/schemas.js';
import { accountPath, findResource } from '../../modules/resources/resources.js';
import { addToTrace, traceOf } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';
import { pageState } from '../../platform/pages/pages.js';
import { enabled, isRedirectUriRemoved } from '../access/access.js';
import { returnLinkFor } from '../oauth/authorizations.js';
import { wrongBrowserFailure } from './cookies.js';
import {
  checkStep,
  type Flow,
  findFlow,
  findFlowByState,
  flowHash,
  flowSecret,
  idsOfFlow,
  isTest,
  resourceIdOf,
  UNFINISHED,
} from './flows.js';
import type { LoginServices } from './services.js';
import { cancelFlow } from './transitions.js';

// Finds the flow of a request, and checks that the request may act on that flow.

export const OPEN_ACCOUNT_AGAIN = 'Return to your connected apps, and try again.';

/** Sets the branding and links of pages and error pages. Only the flow's own browser gets a link to the client. */
export async function showFlowContext({ base, store, cache }: LoginServices, ctx: Context, flow: Flow): Promise<void> {
  addToTrace(traceOf(ctx), idsOfFlow(flow));
  const [page, { authorization }] = [pageState(ctx), flow];
  page.showsHint = isTest(flow);
  if (!authorization) page.startAgain = isTest(flow) ? 'Open the test link again.' : OPEN_ACCOUNT_AGAIN;
  if (flow.status === 'open' && Date.now() < flow.expireTime) offerRetry(ctx, flow);
  const resourceId = resourceIdOf(flow);
  if (!resourceId) return;
  page.brand = (await cache.get(findResource, resourceId))?.fields;
  if (!authorization) page.returnLink = () => ({ url: accountPath(resourceId), label: 'your connected apps' });
  else if (!wrongBrowserFailure(store, ctx, flow)) {
    const client = await cache.get(findClient, authorization.clientId);
    if (!isRedirectUriRemoved(client, authorization.redirectUri)) page.returnLink = returnLinkFor(base, authorization);
  }
}

export function offerRetry(ctx: Context, flow: Flow): void {
  pageState(ctx).retryUrl = `/login/${flow.id}/retry`;
}

export async function loadFlow(services: LoginServices, ctx: Context, id = ''): Promise<Flow> {
  const flow = await findFlow(services.store.db, id);
  if (!flow) throw new Failure('unknown_login_request', 'this sign-in is unknown, or expired long ago');
  await showFlowContext(services, ctx, flow);
  return flow;
}

export function checkBrowser({ store }: LoginServices, ctx: Context, flow: Flow): void {
  const failure = wrongBrowserFailure(store, ctx, flow);
  if (!failure) return;
  pageState(ctx).retryUrl = undefined;
  throw failure;
}

/** For a request that may come after the flow has finished, when even the right browser may have no cookie left. */
export function checkOwnFlow(services: LoginServices, ctx: Context, flow: Flow): void {
  if (wrongBrowserFailure(services.store, ctx, flow)) checkStep(flow, ...UNFINISHED);
  checkBrowser(services, ctx, flow);
}

/** For a login callback. It cancels the flow so that whoever started it cannot continue as the user who signed in. */
export async function checkBrowserOrCancel(services: LoginServices, ctx: Context, flow: Flow): Promise<void> {
  if (wrongBrowserFailure(services.store, ctx, flow)) await cancelFlow(services.store.db, flow.id);
  checkBrowser(services, ctx, flow);
}

export function checkCsrfToken({ store }: LoginServices, flow: Flow, form: Params): void {
  if (sameSecret(form.get('csrf_token') ?? '', flowSecret(store, flow, 'csrf'))) return;
  throw new Failure('invalid_csrf_token', "this answer did not come from Postern's page");
}

/** Whether the form was shown for an earlier account, because the user has switched account in another tab. */
export function isStaleForm(flow: Flow, form: Params): boolean {
  return (form.get('attempt') ?? flow.attempt) !== flow.attempt;
}

/** The flow's connection, which must have one of these types. A connection test may use a disabled connection. */
export async function connectionOf<Type extends ConnectionType>(
  { store }: LoginServices,
  flow: Flow,
  ...types: Type[]
): Promise<Connection & Connection<Type>> {
  // Not from the cache: after a change of provider, the old provider must not sign in even one more user.
  const connection = await findConnection(store.db, flow.connectionId ?? '');
  if (!isTest(flow)) enabled('connection', connection);
  if (isOfType(connection, ...types)) return connection;
  throw new Failure('invalid_state', 'this sign-in did not leave for a connection of this type', {
    hint: "give the provider the connection's own callback_url",
  });
}

/** The flow whose attempt at this connection has this `state`. */
export async function flowOfState(
  services: LoginServices,
  ctx: Context,
  connectionId: string,
  state: string | undefined,
  unknown: Failure,
): Promise<Flow> {
  const { store } = services;
  addToTrace(traceOf(ctx), { connectionId });
  const [, flowId, secret] = /^(?:(flw_\w+)\.)?(.*)$/s.exec(state ?? '') ?? [];
  const flow = secret ? await findFlowByState(store.db, flowHash(store, secret)) : undefined;
  if (flow?.connectionId === connectionId) {
    await showFlowContext(services, ctx, flow);
    return flow;
  }
  const named = !flow && flowId ? await findFlow(store.db, flowId) : undefined;
  if (!named) throw unknown;
  await showFlowContext(services, ctx, named);
  checkStep(named, ...UNFINISHED);
  offerRetry(ctx, named);
  throw new Failure(
    'invalid_state',
    'this answer is for an earlier attempt to sign in, which a later one has replaced',
    { hint: 'the user went back to an old page of the provider, or used two tabs; they can try again' },
  );
}
