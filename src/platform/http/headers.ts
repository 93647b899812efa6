import type { Context, Next } from 'koa';

/**
 * Set on every response. Two protections are left out on purpose: Cross-Origin-Opener-Policy would disconnect a sign-in
 * popup from its opener, and CSP's form-action would block the redirect to the client.
 */
export function setSafeHeaders({ res }: Context): void {
  res.setHeader('Cache-Control', 'no-store');
  res.setHeader('Content-Security-Policy', "default-src 'none'; base-uri 'none'; frame-ancestors 'none'");
  res.setHeader('Referrer-Policy', 'no-referrer');
  res.setHeader('X-Content-Type-Options', 'nosniff');
  res.setHeader('X-Frame-Options', 'DENY');
}

/** Adds directives to the default Content-Security-Policy. */
export function extendContentPolicy(ctx: Context, directives: string): void {
  ctx.set('Content-Security-Policy', `${ctx.response.get('Content-Security-Policy')}; ${directives}`);
}

/** CORS without credentials, for MCP clients that run in a browser. These routes ignore cookies. */
export function allowAnyOrigin(ctx: Context, next: Next): Promise<void> | void {
  ctx.set('Access-Control-Allow-Origin', '*');
  ctx.set('Access-Control-Expose-Headers', 'WWW-Authenticate, Retry-After, X-Request-Id');
  return ctx.method === 'OPTIONS' ? answerPreflight(ctx) : next();
}

export function answerPreflight(ctx: Context): void {
  ctx.set('Access-Control-Allow-Methods', 'GET, POST, PUT, DELETE');
  ctx.set('Access-Control-Allow-Headers', ctx.get('access-control-request-headers') || 'Authorization, Content-Type');
  ctx.set('Access-Control-Max-Age', '7200');
  ctx.status = 204;
}

/** Always 303, so that the browser follows with GET after a POST. */
export function redirect(ctx: Context, url: string): void {
  ctx.status = 303;
  ctx.redirect(url);
}

/** For a file whose URL changes whenever its content changes. */
export function cacheForever(ctx: Context): void {
  ctx.set('Cache-Control', 'public, max-age=31536000, immutable');
}
