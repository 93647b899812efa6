import type { DownstreamTokens } from '../auth/downstream/refresh.js';
import type { ActiveGrant } from '../auth/tokens/grants.js';
import type { Failure } from '../core/failure.js';
import { storesDownstreamTokens } from '../modules/resources/gateways.js';
import { asFailure } from '../platform/failures.js';
import { bodyLimitsOf } from '../platform/http/body-reader.js';
import { AnswerReader } from './answer-reader.js';
import type { Call } from './call.js';
import { errorMessage } from './messages.js';
import { bindId } from './sessions.js';
import type { UpstreamAnswer } from './tolerance/answer.js';
import type { UpstreamIds } from './upstream-ids.js';
import { upstreamFailed } from './upstreams.js';

// What the caller is sent. The upstream must not set cookies, redirect or serve a page on our origin.
const PASSED = ['mcp-protocol-version', 'retry-after', 'allow'];
const SAFE_TYPE = /^(application\/([\w.-]+\+)?json|text\/event-stream)\s*(;\s*charset=[\w"-]+)?$/i;

function sendHeaders(call: Call, { status, headers }: UpstreamAnswer): void {
  const { ctx, mask } = call;
  const { 'content-type': type, 'mcp-session-id': session } = headers;
  ctx.status = status;
  ctx.respond = false;
  for (const name of PASSED) if (headers[name]) ctx.set(name, mask.text(String(headers[name])));
  if (session) ctx.set('Mcp-Session-Id', bindId(call, 'session', mask.text(String(session))));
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

/** Until the caller has read what was written, has gone, or the call is ended. */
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

/** A stream outlives a refresh, on any node, and may quote the token of a later call. Without that token it must end. */
async function maskLatestToken(tokens: DownstreamTokens, call: Call, held: ActiveGrant): Promise<void> {
  try {
    call.mask.add(await tokens.peek(held));
  } catch (error) {
    call.end(asFailure(error));
  }
}

/** Proxies and clients cut a stream that says nothing. A comment between events keeps it open. */
function keepAlive(call: Call, reader: AnswerReader): NodeJS.Timeout {
  const { res } = call.ctx;
  return setInterval(() => {
    if (reader.isBetweenEvents && !call.isCallerGone && !res.writableLength) res.write(': keep-alive\n\n');
  }, bodyLimitsOf(call.ctx).deadlines.silence);
}

/** The status has gone out, so only a stream that is between two events can still say what went wrong. */
function breakOff({ ctx, outcomes }: Call, canExplain: boolean, failure: Failure): void {
  const events = outcomes
    .strandedBy(failure)
    .map((id) => `event: message\ndata: ${JSON.stringify(errorMessage(ctx, id, failure))}\n\n`);
  if (canExplain) ctx.res.end(events.join(''));
  else ctx.res.destroy(failure);
}

/** Passes an answer on as it comes, and no faster than the caller reads it. */
export async function relay(
  downstreamTokens: DownstreamTokens,
  call: Call,
  ids: UpstreamIds,
  answer: UpstreamAnswer,
): Promise<void> {
  const { ctx, caller, resource, outcomes } = call;
  const held = storesDownstreamTokens(resource.fields) ? caller.activeGrant : undefined;
  const { isEventStream, body } = answer;
  const awaitMore = (): void => (isEventStream && call.isListening ? call.awaitExpiry() : call.awaitUpstream());
  // Any other answer's status waits for its first byte, so that until then it can still become a 504.
  const begin = (): void => void (ctx.respond === false || sendHeaders(call, answer));
  const reader = new AnswerReader(call, ids, answer);
  // A failure of the gateway's own must not be blamed on the upstream.
  const endCall = (error: unknown): never => {
    call.end(asFailure(error));
    throw error;
  };
  let isBlocked = false;
  let rest: Buffer;
  let silence: NodeJS.Timeout | undefined;

  // A short answer has come whole by now, and goes out in one write.
  if (Buffer.isBuffer(body) && !isEventStream && !call.ending) {
    const whole = Buffer.concat([await reader.read(body), await reader.end()]);
    begin();
    ctx.res.end(whole);
    return outcomes.end(ctx.status);
  }
  if (isEventStream && !call.isCallerGone) {
    begin();
    ctx.res.flushHeaders();
    silence = keepAlive(call, reader);
  }
  try {
    awaitMore();
    for await (const chunk of Buffer.isBuffer(body) ? [body] : body) {
      if (held && isEventStream) await maskLatestToken(downstreamTokens, call, held);
      call.throwIfEnded();
      const output = await reader.read(chunk).catch(endCall);
      call.throwIfEnded();
      if (output.length) {
        begin();
        silence?.refresh();
      }
      isBlocked = output.length > 0 && !call.isCallerGone && !ctx.res.write(output);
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
    const failure = call.ending ?? upstreamFailed(resource.fields.gateway.upstream_url, error);
    if (ctx.respond === false) breakOff(call, reader.isBetweenEvents && !isBlocked, failure);
    throw failure;
  } finally {
    clearInterval(silence);
  }
  begin();
  ctx.res.end(rest);
  outcomes.end(ctx.status);
}
