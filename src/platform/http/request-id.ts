import { randomUUID } from 'node:crypto';
import type { Context } from 'koa';
import { isWithin, type Network, parseAddress } from './addresses.js';

export const REQUEST_ID = 'X-Request-Id';

export function newRequestId(): string {
  return `req_${randomUUID().replaceAll('-', '')}`;
}

/** Keeps a trusted proxy's request id, so that the proxy's log and Postern's log use the same id. */
export function assignRequestId(ctx: Context, trusted: Network[]): string {
  const given = ctx.get(REQUEST_ID);
  const isKept = /^[\w-]{8,64}$/.test(given) && isWithin(parseAddress(ctx.socket.remoteAddress ?? ''), trusted);
  const id = isKept ? given : newRequestId();
  ctx.state.requestId = id;
  ctx.set(REQUEST_ID, id);
  return id;
}

export function requestIdOf(ctx: Pick<Context, 'state'>): string {
  return ctx.state.requestId;
}
