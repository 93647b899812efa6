import type { RouterContext } from '@koa/router';
import type { Context } from 'koa';
import { asUnauthorized } from '../auth/tokens/proofs.js';
import { Failure } from '../core/failure.js';
import { withoutQuery } from '../core/urls.js';
import { traceOf, traceStep } from '../platform/events/trace.js';
import { asFailure } from '../platform/failures.js';
import { answerPreflight, extendContentPolicy } from '../platform/http/headers.js';
import { readAuthorization } from '../sdk/dpop.js';
import { Call } from './call.js';
import { authenticate, type Caller, checkCaller, type GatewayResource, gatewayAt } from './caller.js';
import { forward } from './forward.js';
import { type Posted, readPosted } from './messages.js';
import { admitOrigin } from './origins.js';
import { Outcomes } from './outcomes.js';
import { checkPolicy } from './policy.js';
import { answerChallenge, answerError } from './refusals.js';
import { relay } from './relay.js';
import { checkHeadersAgree } from './revisions.js';
import type { GatewayServices } from './services.js';
import { UpstreamIds } from './upstream-ids.js';

/** Milliseconds. After a longer wait its caller is judged again, or a body held back would outlast a revocation. */
const SLOW_BODY = 250;

/** The failures that signing in again can mend. */
const GRANT_ERRORS = ['invalid_token', 'invalid_dpop_proof', 'invalid_grant', 'access_denied'];

/** What is known of a request so far, which its refusal needs. */
interface Progress {
  isCallerGone: boolean;
  /** While it is with the upstream. */
  call?: Call;
  resource?: GatewayResource;
  posted?: Posted;
  outcomes?: Outcomes;
}

function requireCaller(services: GatewayServices, ctx: Context, resource: GatewayResource): Promise<Caller> {
  const { token } = readAuthorization(ctx.get('authorization'));
  if (token) return authenticate(services, ctx, resource, token);
  // Every client begins in this way, so it is no event.
  traceOf(ctx).type = undefined;
  throw new Failure('invalid_token', 'send an access token as Authorization: Bearer');
}

/** A wrong upstream_url shows only in the upstream's own answer, which the operator does not see. */
function noteUpstreamError({ ctx, posted, resource }: Call): void {
  const isOpening = posted?.messages[0]?.method === 'initialize';
  if (ctx.status < (isOpening ? 400 : 500)) return;
  ctx.state.failure = new Failure('upstream_error', `the MCP server answered ${ctx.status}`, {
    hint: `its own log says why; check that ${withoutQuery(resource.fields.gateway.upstream_url)} is its Streamable HTTP endpoint, which often ends in /mcp`,
  });
}

/** Request ids are each client's own. Without a session, the upstream could cancel another user's call with the same id. */
function isStrayCancellation({ posted, session }: Call): boolean {
  if (session || !posted?.messages.some(({ method }) => method === 'notifications/cancelled')) return false;
  if (posted.messages.length === 1) return true;
  throw new Failure('invalid_message', 'without a session, notifications/cancelled cannot be part of a batch');
}

async function pass(services: GatewayServices, call: Call, progress: Progress): Promise<void> {
  progress.call = call;
  if (progress.isCallerGone) call.callerLeft();
  try {
    const ids = new UpstreamIds(call);
    await ids.check();
    await relay(services.downstreamTokens, call, ids, await forward(services, call));
    noteUpstreamError(call);
  } finally {
    progress.call = undefined;
    call.finish();
  }
}

async function serve(services: GatewayServices, ctx: RouterContext, progress: Progress): Promise<void> {
  const { base, store, activity, openCalls } = services;
  const started = performance.now();
  const elapsed = (): number => Math.round(performance.now() - started);
  const trace = traceStep(ctx, 'gateway.call');
  let resource = await gatewayAt(store.db, trace, ctx.params.slug);
  admitOrigin(base, ctx, resource.fields.gateway);
  if (ctx.method === 'OPTIONS') return answerPreflight(ctx);
  progress.resource = resource;
  let caller = await requireCaller(services, ctx, resource);
  if (ctx.method === 'HEAD')
    throw new Failure('method_not_allowed', 'use POST, GET or DELETE', { headers: { Allow: 'POST, GET, DELETE' } });

  const posted = ctx.method === 'POST' ? await readPosted(ctx, resource.fields.gateway.max_body_size) : undefined;
  const messages = posted?.messages ?? [];
  const outcomes = new Outcomes(messages, (tool, outcome) => activity.called(trace, tool, elapsed(), outcome));
  Object.assign(progress, { posted, outcomes });
  // A tool call's own event says how it went.
  if (messages.some(({ method }) => method === 'tools/call')) trace.type = undefined;
  if (elapsed() > SLOW_BODY) {
    resource = await gatewayAt(store.db, trace, ctx.params.slug);
    caller = await checkCaller(services, trace, resource, caller);
  }

  if (posted) checkHeadersAgree(ctx, posted);
  checkPolicy(resource.fields.gateway, messages, caller.scopes);
  const call = new Call(store, ctx, resource, caller, posted, outcomes);
  if (isStrayCancellation(call)) {
    ctx.body = '';
    ctx.status = 202;
    return;
  }
  openCalls.noteCancellations(call);
  await openCalls.watch(call, () => pass(services, call, progress));
}

/** A request to `<base>/mcp/<slug>`. */
export async function proxy(services: GatewayServices, ctx: RouterContext): Promise<void> {
  const progress: Progress = { isCallerGone: false };
  ctx.res.on('close', () => {
    progress.isCallerGone = true;
    progress.call?.callerLeft();
  });
  extendContentPolicy(ctx, 'sandbox');
  try {
    await serve(services, ctx, progress);
  } catch (error) {
    const { resource, posted, outcomes } = progress;
    const failure = asFailure(error);
    outcomes?.fail(failure);
    // A listening stream always ends in one of these ways.
    const isOrdinary =
      failure.reason === 'call_cancelled' || (ctx.respond === false && failure.reason === 'invalid_token');
    if (!isOrdinary) ctx.state.failure = failure;
    if (ctx.respond === false) return;

    const isChallenge = failure.reason === 'insufficient_scope';
    // A hint that cannot be read is an invalid_request only at authorization.
    const isUnauthorized = GRANT_ERRORS.includes(failure.error) || failure.reason === 'not_comparable';
    if (resource && (isChallenge || isUnauthorized))
      answerChallenge(services.base, ctx, resource, isChallenge ? failure : asUnauthorized(failure), posted);
    else answerError(ctx, failure, posted);
  }
}
