import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { asUnauthorized } from '../auth/tokens/proofs.js';
import { Failure, withoutQuery } from '../core/index.js';
import { traceOf, traceStep } from '../platform/events/trace.js';
import { asFailure } from '../platform/failures.js';
import { answerPreflight, extendContentPolicy } from '../platform/http/index.js';
import { readAuthorization } from '../sdk/dpop.js';
import { Call } from './call.js';
import { authenticate, type Caller, checkCaller, type GatewayResource, requireGateway } from './caller.js';
import { sendChallenge, sendJsonRpcError } from './error-responses.js';
import { forward } from './forward.js';
import { type PostedBody, readPostedBody } from './messages.js';
import { checkOrigin } from './origins.js';
import { Outcomes } from './outcomes.js';
import { checkPolicy } from './policy.js';
import { relay } from './relay.js';
import { checkHeadersMatchBody } from './revisions.js';
import type { GatewayServices } from './services.js';
import { UpstreamIds } from './upstream-ids.js';

/** Milliseconds. After a slower body the caller is checked again, or delaying a body would bypass a revocation. */
const SLOW_BODY = 250;

/** The errors that the client can fix by signing in again. */
const GRANT_ERRORS = ['invalid_token', 'invalid_dpop_proof', 'invalid_grant', 'access_denied'];

/** What is known about a request so far. The error response is built from this state. */
interface RequestState {
  isCallerDisconnected: boolean;
  /** Set while the request is being forwarded. */
  call?: Call;
  resource?: GatewayResource;
  posted?: PostedBody;
  outcomes?: Outcomes;
}

function requireCaller(services: GatewayServices, ctx: Context, resource: GatewayResource): Promise<Caller> {
  const { token, isDpop } = readAuthorization(ctx.get('authorization'));
  if (token) return authenticate(services, ctx, resource, { token, isDpop });
  // Every client starts with a request without a token, so don't record an event.
  traceOf(ctx).type = undefined;
  throw new Failure('invalid_token', 'send an access token as Authorization: Bearer');
}

/** Records the upstream's error, because the operator would otherwise never see that upstream_url is wrong. */
function noteUpstreamError({ ctx, posted, resource }: Call): void {
  const isInitialize = posted?.messages[0]?.method === 'initialize';
  if (ctx.status < (isInitialize ? 400 : 500)) return;
  ctx.state.failure = new Failure('upstream_error', `the MCP server answered ${ctx.status}`, {
    hint: `its own log says why; check that ${withoutQuery(resource.fields.gateway.upstream_url)} is its Streamable HTTP endpoint, which often ends in /mcp`,
  });
}

/** Each client chooses its own request ids. Without a session, the upstream could cancel another user's call. */
function isSessionlessCancellation({ posted, session }: Call): boolean {
  if (session || !posted?.messages.some(({ method }) => method === 'notifications/cancelled')) return false;
  if (posted.messages.length === 1) return true;
  throw new Failure('invalid_message', 'without a session, notifications/cancelled cannot be part of a batch');
}

async function forwardAndRelay(services: GatewayServices, call: Call, state: RequestState): Promise<void> {
  state.call = call;
  if (state.isCallerDisconnected) call.onCallerDisconnect();
  try {
    const ids = new UpstreamIds(call);
    await ids.check();
    await relay(services.downstreamTokens, call, ids, await forward(services, call));
    noteUpstreamError(call);
  } finally {
    state.call = undefined;
    call.finish();
  }
}

async function serve(services: GatewayServices, ctx: RouterContext, state: RequestState): Promise<void> {
  const { base, store, cache, activity, openCalls } = services;
  const started = performance.now();
  const elapsed = (): number => Math.round(performance.now() - started);
  const trace = traceStep(ctx, 'gateway.call');
  let resource = await requireGateway(cache, trace, ctx.params.slug);
  checkOrigin(base, ctx, resource.fields.gateway);
  if (ctx.method === 'OPTIONS') return answerPreflight(ctx);
  state.resource = resource;
  let caller = await requireCaller(services, ctx, resource);
  if (ctx.method === 'HEAD')
    throw new Failure('method_not_allowed', 'use POST, GET or DELETE', { headers: { Allow: 'POST, GET, DELETE' } });

  const posted = ctx.method === 'POST' ? await readPostedBody(ctx, resource.fields.gateway.max_body_size) : undefined;
  const messages = posted?.messages ?? [];
  const outcomes = new Outcomes(messages, (tool, outcome) => activity.called(trace, tool, elapsed(), outcome));
  Object.assign(state, { posted, outcomes });
  // A tool call records its own event, so no gateway.call event is needed.
  if (messages.some(({ method }) => method === 'tools/call')) trace.type = undefined;
  if (elapsed() > SLOW_BODY) {
    resource = await requireGateway(cache, trace, ctx.params.slug);
    caller = await checkCaller(services, trace, resource, caller);
  }

  if (posted) checkHeadersMatchBody(ctx, posted);
  checkPolicy(resource, messages, caller);
  const call = new Call(store, ctx, resource, caller, posted, outcomes);
  if (isSessionlessCancellation(call)) {
    ctx.body = '';
    ctx.status = 202;
    return;
  }
  openCalls.noteCancellations(call);
  await openCalls.watch(call, () => forwardAndRelay(services, call, state));
}

/** A request to `<base>/mcp/<slug>`. */
export async function proxy(services: GatewayServices, ctx: RouterContext): Promise<void> {
  const state: RequestState = { isCallerDisconnected: false };
  ctx.res.on('close', () => {
    state.isCallerDisconnected = true;
    state.call?.onCallerDisconnect();
  });
  extendContentPolicy(ctx, 'sandbox');
  try {
    await serve(services, ctx, state);
  } catch (error) {
    const { resource, posted, outcomes } = state;
    const failure = asFailure(error);
    outcomes?.fail(failure);
    // These are the normal ends of a listening stream, so they are not logged as failures.
    const isOrdinary =
      failure.reason === 'call_cancelled' || (ctx.respond === false && failure.reason === 'invalid_token');
    if (!isOrdinary) ctx.state.failure = failure;
    if (ctx.respond === false) return;

    const isChallenge = failure.reason === 'insufficient_scope';
    // An unreadable identity hint is an invalid_request only at the authorization endpoint. Here it is a 401.
    const isUnauthorized = GRANT_ERRORS.includes(failure.error) || failure.reason === 'not_comparable';
    if (resource && (isChallenge || isUnauthorized))
      sendChallenge(services.base, ctx, resource, isChallenge ? failure : asUnauthorized(failure), posted);
    else sendJsonRpcError(ctx, failure, posted);
  }
}
