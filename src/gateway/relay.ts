import type { DownstreamTokens } from '../auth/downstream/refresh.js';
import type { ActiveGrant } from '../auth/tokens/grants.js';
import type { Failure } from '../core/index.js';
import { storesDownstreamTokens } from '../modules/resources/gateways.js';
import { asFailure } from '../platform/failures.js';
import { bodyLimitsOf } from '../platform/http/index.js';
import type { Call } from './call.js';
import { jsonRpcError } from './messages.js';
import { ResponseReader } from './response-reader.js';
import { signId } from './signed-ids.js';
import type { UpstreamResponse } from './tolerance/response.js';
import { upstreamFailed } from './upstream-errors.js';
import type { UpstreamIds } from './upstream-ids.js';

// The response headers that are forwarded. The upstream must not set cookies, redirect or serve a page on our origin.
const FORWARDED_HEADERS = ['mcp-protocol-version', 'retry-after', 'allow'];
const SAFE_TYPE = /^(application\/([\w.-]+\+)?json|text\/event-stream)\s*(;\s*charset=[\w"-]+)?$/i;

function sendHeaders(call: Call, { status, headers }: UpstreamResponse): void {
  const { ctx, mask } = call;
  const { 'content-type': type, 'mcp-session-id': session } = headers;
  ctx.status = status;
  ctx.respond = false;
  for (const name of FORWARDED_HEADERS) if (headers[name]) ctx.set(name, mask.text(String(headers[name])));
  if (session) ctx.set('Mcp-Session-Id', signId(call, 'session', mask.text(String(session))));
  if (type)
    ctx.set(
      'Content-Type',
      SAFE_TYPE.exec(mask.text(type))?.[0] ??
        SAFE_TYPE.exec(mask.text(type).replace(/;.*/, ''))?.[0] ??
        'text/plain; charset=utf-8',
    );
  // For proxies in front, which would otherwise buffer or compress a stream.
  ctx.set({ 'X-Accel-Buffering': 'no', 'Cache-Control': 'no-store, no-transform' });
}

/** Resolves when the caller has read the written bytes or has disconnected, or when the call ends. */
function drained(call: Call): Promise<void> {
  const { res } = call.ctx;
  return new Promise((resolve) => {
    function done(): void {
      res.off('drain', done).off('close', done);
      stopListening();
      resolve();
    }
    res.on('drain', done).on('close', done);
    const stopListening = call.onEnd(done);
  });
}

/** After a refresh on any node, an open stream may quote the new token. If that token can't be read, end the call. */
async function maskLatestToken(tokens: DownstreamTokens, call: Call, grant: ActiveGrant): Promise<void> {
  try {
    call.mask.add(await tokens.peek(grant));
  } catch (error) {
    call.end(asFailure(error));
  }
}

/** Proxies and clients close a silent stream. A comment between events keeps the stream open. */
function keepAlive(call: Call, reader: ResponseReader): NodeJS.Timeout {
  const { res } = call.ctx;
  return setInterval(() => {
    if (reader.isBetweenEvents && !call.isCallerDisconnected && !res.writableLength) res.write(': keep-alive\n\n');
  }, bodyLimitsOf(call.ctx).deadlines.silence);
}

/** The status was already sent, so an error can be reported only in a stream that is between two events. */
function abortResponse({ ctx, outcomes }: Call, canExplain: boolean, failure: Failure): void {
  const events = outcomes
    .unansweredIds(failure)
    .map((id) => `event: message\ndata: ${JSON.stringify(jsonRpcError(ctx, id, failure))}\n\n`);
  if (canExplain) ctx.res.end(events.join(''));
  else ctx.res.destroy(failure);
}

/** Streams a response to the caller, no faster than the caller reads. */
export async function relay(
  downstreamTokens: DownstreamTokens,
  call: Call,
  ids: UpstreamIds,
  response: UpstreamResponse,
): Promise<void> {
  const { ctx, caller, resource, outcomes } = call;
  const grant = storesDownstreamTokens(resource.fields) ? caller.activeGrant : undefined;
  const { isEventStream, body } = response;
  const awaitMore = (): void => (isEventStream && call.isListening ? call.awaitExpiry() : call.awaitUpstream());
  // Unless the response is an event stream, headers wait for the first byte, so that a timeout can still be a 504.
  const begin = (): void => void (ctx.respond === false || sendHeaders(call, response));
  const reader = new ResponseReader(call, ids, response);
  // A failure of the gateway's own must not be blamed on the upstream.
  const endCall = (error: unknown): never => {
    call.end(asFailure(error));
    throw error;
  };
  let isBlocked = false;
  let rest: Buffer;
  let keepAliveTimer: NodeJS.Timeout | undefined;

  // A short response is already complete, so send it in one write.
  if (Buffer.isBuffer(body) && !isEventStream && !call.abortReason) {
    const whole = await reader.end(body);
    begin();
    ctx.res.end(whole);
    return outcomes.end(ctx.status);
  }
  if (isEventStream && !call.isCallerDisconnected) {
    begin();
    ctx.res.flushHeaders();
    keepAliveTimer = keepAlive(call, reader);
  }
  try {
    awaitMore();
    for await (const chunk of Buffer.isBuffer(body) ? [body] : body) {
      if (grant && isEventStream) await maskLatestToken(downstreamTokens, call, grant);
      call.throwIfEnded();
      const output = await reader.read(chunk).catch(endCall);
      call.throwIfEnded();
      if (output.length) {
        begin();
        keepAliveTimer?.refresh();
      }
      isBlocked = output.length > 0 && !call.isCallerDisconnected && !ctx.res.write(output);
      if (isBlocked) {
        call.awaitCaller();
        await drained(call);
        call.throwIfEnded();
        isBlocked = false;
      }
      awaitMore();
    }
    rest = await reader.end().catch(endCall);
  } catch (error) {
    const failure = call.abortReason ?? upstreamFailed(resource.fields.gateway.upstream_url, error);
    if (ctx.respond === false) abortResponse(call, reader.isBetweenEvents && !isBlocked, failure);
    throw failure;
  } finally {
    clearInterval(keepAliveTimer);
  }
  begin();
  ctx.res.end(rest);
  outcomes.end(ctx.status);
}
