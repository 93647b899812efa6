/// <reference types="node" preserve="true" />
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type AuthInfo, createGuard, type GuardOptions } from './guard.js';

// Only what is used of each framework, so that neither needs to be installed.
interface ExpressRequest extends IncomingMessage {
  originalUrl: string;
  protocol: string;
  body?: unknown;
}

interface KoaContext {
  req: IncomingMessage;
  request: object;
  protocol: string;
  host: string;
  path: string;
  state: object;
  status: number;
  body: unknown;
  set(headers: Record<string, string>): void;
}

/**
 * Express middleware that serves the resource's metadata, and lets nothing else through without a
 * valid token. Routes after it find the caller in `req.auth`.
 */
export function expressAuth(
  options: GuardOptions,
): (req: ExpressRequest, res: ServerResponse, next: (error?: unknown) => void) => void {
  const guard = createGuard(options);
  return (req, res, next) => {
    const path = req.originalUrl.split('?')[0] ?? '';
    guard({ message: req, origin: `${req.protocol}://${req.headers.host}`, path, body: req.body })
      .then((outcome) => {
        for (const [name, value] of Object.entries(outcome.headers)) res.setHeader(name, value);
        if ('auth' in outcome) {
          Object.assign(req, { auth: outcome.auth });
          return next();
        }
        res.writeHead(outcome.status, outcome.body && { 'Content-Type': 'application/json' });
        res.end(outcome.body && JSON.stringify(outcome.body));
      })
      .catch(next);
  };
}

/** Like `expressAuth`, for Koa. The caller is in `ctx.state.auth`, and in `ctx.req.auth` for the MCP SDK. */
export function koaAuth(options: GuardOptions): (ctx: KoaContext, next: () => Promise<unknown>) => Promise<void> {
  const guard = createGuard(options);
  return async (ctx, next) => {
    const { body } = ctx.request as { body?: unknown };
    const outcome = await guard({ message: ctx.req, origin: `${ctx.protocol}://${ctx.host}`, path: ctx.path, body });
    ctx.set(outcome.headers);
    if ('auth' in outcome) {
      for (const holder of [ctx.state, ctx.req]) Object.assign(holder, { auth: outcome.auth });
      await next();
    } else {
      ctx.body = outcome.body;
      ctx.status = outcome.status;
    }
  };
}

/** The caller of a request that the middleware has let through: Express's `req`, or Koa's `ctx.req`. */
export function authOf(req: IncomingMessage): AuthInfo {
  const { auth } = req as { auth?: AuthInfo };
  if (!auth) throw new TypeError('this request has not passed expressAuth or koaAuth');
  return auth;
}
