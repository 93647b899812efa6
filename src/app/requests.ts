import { METHODS } from 'node:http';
import type { RouterContext } from '@koa/router';
import type { Context, Middleware } from 'koa';
import type { Logger } from 'pino';
import { answerApiFailure } from '../api/errors.js';
import { asFailure } from '../directory/failures.js';
import { Failure } from '../http/failure.js';
import { setSafeHeaders } from '../http/headers.js';
import type { Pages } from '../http/pages.js';
import { excerpt } from '../http/text.js';
import { answerOAuthFailure } from '../oauth/routes.js';

function readTarget(ctx: Context): void {
  // RFC 9112 §3.2.2: a whole URL may stand where the path does. Koa throws on one that it cannot parse.
  const target = ctx.url.replace(/^https?:\/\/[^/?#]*/i, '');
  ctx.url = target.startsWith('/') ? target.replace(/#.*/s, '') : '/';
  if (ctx.path.includes('%00')) throw new Failure('malformed_request', 'the path must not contain a NUL character');
}

function answer(pages: Pages, ctx: Context, failure: Failure): void {
  ctx.status = failure.status;
  ctx.set(failure.headers);
  const isLostBrowser = failure.reason === 'not_found' && ctx.get('accept').includes('text/html');
  if (ctx.path.startsWith('/api/')) answerApiFailure(ctx, failure);
  else if (ctx.state.page || isLostBrowser) pages.renderFailure(ctx, failure);
  else answerOAuthFailure(ctx, failure);
}

function record(log: Logger, ctx: Context, method: string, started: number): void {
  // A route may have sent its failure to the client in a redirect.
  const failure: Failure | undefined = ctx.state.failure;
  // Never the query, and no part of the path that is a secret of a sign-in.
  const path = excerpt(ctx.path.replace(/(lri_|\/oauth\/authorize\/)[^/]+/g, '$1-'));
  const request = {
    method,
    path,
    status: ctx.status,
    ms: Math.round(performance.now() - started),
    flow_id: ctx.state.flowId,
    client_id: ctx.state.clientId,
  };
  if (!failure) log.debug(request, 'request');
  else if (failure.status >= 500) log.error({ ...request, err: failure.cause }, failure.message);
  else if (failure.status === 429 || failure.reason === 'not_found') log.debug(request, failure.reason);
  else log.info({ ...request, reason: failure.reason, hint: failure.hint }, failure.message);
}

/** Around every request: safe headers, a failure in the form that its caller reads, and the log line. */
export function handleRequests(log: Logger, pages: Pages): Middleware {
  return async (ctx, next) => {
    const { method } = ctx;
    const started = performance.now();
    setSafeHeaders(ctx);
    try {
      readTarget(ctx);
      // HTTP/2 lets any word through, and our router ignores its case where the provider's does not.
      if (!METHODS.includes(method))
        throw new Failure('method_not_allowed', `${excerpt(method)} is not an HTTP method`);
      await next();
    } catch (error) {
      ctx.state.failure = asFailure(error);
      answer(pages, ctx, ctx.state.failure);
    }
    record(log, ctx, method, started);
  };
}

/** For a request that no route took. */
export function refuseUnrouted(ctx: Context): never {
  const methods = [...new Set((ctx as RouterContext).matched?.flatMap((layer) => layer.methods))].join(', ');
  if (!methods) throw new Failure('not_found', `there is nothing at ${excerpt(ctx.path)}`);
  throw new Failure('method_not_allowed', `${ctx.method} is not allowed here; use ${methods}`, {
    headers: { Allow: methods },
  });
}
