import type { Context } from 'koa';
import { excerpt, Failure } from '../core/index.js';
import type { Gateway } from '../modules/resources/gateway-fields.js';

export function originNotAllowed(origin: string, list: 'allowed_origins' | 'embed_origins'): Failure {
  const flag = list === 'allowed_origins' ? '--allowed-origin' : '--embed-origin';
  return new Failure('origin_not_allowed', `${excerpt(origin)} is not in this gateway's ${list}`, {
    hint: `if the page is yours, add it: postern resources update ID ${flag} ORIGIN`,
  });
}

/** A browser request must come from an origin that the operator listed. The gateway ignores cookies. */
export function checkOrigin(base: string, ctx: Context, { allowed_origins, embed_origins }: Gateway): void {
  const { origin } = ctx.headers;
  ctx.set('Vary', 'Origin');
  if (origin === undefined) return;
  if (![base, ...allowed_origins, ...embed_origins].includes(origin)) throw originNotAllowed(origin, 'allowed_origins');
  ctx.set('Access-Control-Allow-Origin', origin);
  ctx.set(
    'Access-Control-Expose-Headers',
    'WWW-Authenticate, Mcp-Session-Id, MCP-Protocol-Version, Retry-After, X-Request-Id',
  );
}
