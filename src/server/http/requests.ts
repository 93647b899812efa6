import { METHODS, maxHeaderSize } from 'node:http';
import type { Context, Next } from 'koa';
import type { LoginServices } from '../../auth/login/services.js';
import { sendOAuthError } from '../../auth/oauth/routes.js';
import { excerpt, Failure, newOrderedId, type Reason, safePath, withoutSecrets } from '../../core/index.js';
import { sendApiError } from '../../interfaces/rest/errors.js';
import { isCountedOnly } from '../../platform/events/activity.js';
import { traceOf, traceStep } from '../../platform/events/trace.js';
import { asFailure } from '../../platform/failures.js';
import type { Network } from '../../platform/http/addresses.js';
import type { BodyLimits, BodyMemory, Deadlines } from '../../platform/http/index.js';
import { assignRequestId, setSafeHeaders } from '../../platform/http/index.js';
import { limitUnreadResponse } from '../../platform/http/unread-answers.js';
import { noteRefusal, type Pages } from '../../platform/pages/pages.js';
import type { Log } from '../log.js';
import { headersTooLarge } from './http1.js';

// A wrong request to one of these paths is probably from a client, so record it. Other paths come from scanners.
const CLIENT_PATH = /^\/+(api\/v1|resources|sso|oauth2?|authorize|token|register|\.well-known\/(oauth|openid))\b/;

/** A request that has been answered. */
export interface CompletedRequest {
  /** The route's pattern, never the request's actual path. */
  route: string;
  method: string;
  status: number;
  reason: Reason | undefined;
  ms: number;
}

export interface RequestServices extends LoginServices {
  log: Log;
  trustProxy: Network[];
  bodyMemory: BodyMemory;
  deadlines: Deadlines;
  observe?(request: CompletedRequest): void;
}

function readTarget(ctx: Context): void {
  // RFC 9112 §3.2.2: the request target may be an absolute URL. Koa throws on a URL that it cannot parse.
  const target = ctx.url.replace(/^https?:\/\/[^/?#]*/i, '');
  ctx.req.url = target.startsWith('/') ? target.replace(/#.*/s, '') : '/';
  if (ctx.path.includes('%00')) throw new Failure('malformed_request', 'the path must not contain a NUL character');
}

function answer(pages: Pages, ctx: Context, failure: Failure): void {
  noteRefusal(ctx, failure);
  const trace = traceOf(ctx);
  // Every error page shows a flow id, to find its event by. Rate-limit failures are only counted, so they get none.
  if (ctx.state.page && !isCountedOnly(failure.reason)) trace.flowId ??= newOrderedId('flw');
  const isBrowserNotFound = failure.reason === 'not_found' && ctx.get('accept').includes('text/html');
  if (ctx.path.startsWith('/api/')) sendApiError(ctx, failure);
  else if (ctx.state.page || isBrowserNotFound) pages.renderFailure(ctx, failure, trace.flowId);
  else sendOAuthError(ctx, failure);
}

function record({ log, activity, observe }: RequestServices, ctx: Context, method: string, started: number): void {
  // A route may have sent its failure to the client in a redirect.
  const failure: Failure | undefined = ctx.state.failure;
  const trace = traceOf(ctx);
  if (failure && trace.type) activity.failed(trace, trace.type, failure);

  const ms = performance.now() - started;
  observe?.({ route: ctx.state.route ?? 'none', method, status: ctx.status, reason: failure?.reason, ms });

  if (!failure && !log.isLevelEnabled('debug')) return;
  const request = {
    request_id: trace.requestId,
    method,
    path: safePath(ctx.path),
    status: ctx.status,
    ms: Math.round(ms),
    flow_id: trace.flowId,
    client_id: trace.clientId && withoutSecrets(trace.clientId, 500),
  };
  if (!failure) log.debug(request, 'request');
  else if (failure.reason === 'internal_error') log.error({ ...request, err: failure.cause }, failure.message);
  else if (failure.status === 429 || failure.reason === 'not_found') log.debug(request, failure.reason);
  else
    log.info(
      { ...request, reason: failure.reason, hint: withoutSecrets(failure.hint) },
      withoutSecrets(failure.message),
    );
}

/** Wraps every request: assigns an id, sets security headers, formats failures, and records the event and log line. */
export async function handleRequest(services: RequestServices, ctx: Context, next: Next): Promise<void> {
  const { limits, bodyMemory, deadlines } = services;
  const { method } = ctx;
  const started = performance.now();
  const requestId = assignRequestId(ctx, services.trustProxy);
  const reservation = bodyMemory.open(() => (limits.isEnabled ? limits.addressOf(ctx) : undefined));
  const bodyLimits: BodyLimits = { reservation, deadlines, started };
  ctx.state.bodyLimits = bodyLimits;
  const answered = limitUnreadResponse(ctx, bodyLimits);
  setSafeHeaders(ctx);
  const trace = traceStep(ctx, 'request');
  trace.requestId = requestId;
  trace.caller = () => ({ address: limits.addressOf(ctx), userAgent: ctx.get('user-agent') });
  try {
    readTarget(ctx);
    // On HTTP/2, Node only advertises this limit to a caller that has yet to acknowledge it.
    if (ctx.req.httpVersionMajor === 2 && ctx.req.rawHeaders.join('').length > maxHeaderSize) throw headersTooLarge();
    // HTTP/2 lets any word through, and our router ignores its case where the provider's does not.
    if (!METHODS.includes(method)) throw new Failure('method_not_allowed', `${excerpt(method)} is not an HTTP method`);
    await next();
  } catch (error) {
    answer(services.pages, ctx, asFailure(error));
  } finally {
    answered();
  }
  record(services, ctx, method, started);
  if (trace.hasWantedEvent && ctx.status < 500) await services.activity.flush();
}

/** Handles a request that matched no route. */
export function refuseUnrouted(ctx: Context, allowed: string[]): never {
  const methods = allowed.join(', ');
  if (!CLIENT_PATH.test(ctx.path)) traceOf(ctx).type = undefined;
  else if (!ctx.path.startsWith('/api/')) ctx.set('Access-Control-Allow-Origin', '*');
  const hint = /^\/(authorize|token|register)\/?$/.test(ctx.path)
    ? "clients guess this path when they find no issuer's metadata; run: postern doctor MCP_URL"
    : undefined;
  if (!methods) throw new Failure('not_found', `there is nothing at ${safePath(ctx.path)}`, { hint });
  throw new Failure('method_not_allowed', `${ctx.method} is not allowed at ${safePath(ctx.path)}; use ${methods}`, {
    headers: { Allow: methods },
  });
}
