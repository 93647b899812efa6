import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import type { OperatorAuth } from '../../modules/operators/auth.js';
import { CHALLENGE_LIFETIME } from '../../modules/operators/auth.js';
import { SESSION_LIFETIME } from '../../modules/operators/sessions.js';
import { traceStep } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/input.js';
import { sameSecret } from '../../platform/keyring.js';

/** `visitor` is for the forms that come before a session, and `challenge` for the time between password and code. */
const LIFETIMES = { session: SESSION_LIFETIME, visitor: SESSION_LIFETIME, challenge: CHALLENGE_LIFETIME };
type Cookie = keyof typeof LIFETIMES;

const nameOf = (ctx: Context, cookie: Cookie): string => `${ctx.secure ? '__Host-' : ''}postern_dashboard_${cookie}`;

export function readCookie(ctx: Context, cookie: Cookie): string | undefined {
  return ctx.cookies.get(nameOf(ctx, cookie), { signed: false }) || undefined;
}

export function writeCookie(ctx: Context, cookie: Cookie, value: string | null): void {
  // `__Host-` demands the path /. On localhost every port gets the cookie, so there the path is narrow.
  const path = ctx.secure ? '/' : '/dashboard';
  const lifetime = value === null ? {} : { maxAge: LIFETIMES[cookie] };
  ctx.cookies.set(nameOf(ctx, cookie), value, { httpOnly: true, sameSite: 'lax', signed: false, path, ...lifetime });
}

export function checkCsrf(auth: OperatorAuth, ctx: Context, cookie: Cookie, form: Params): void {
  const value = readCookie(ctx, cookie);
  // Another port of localhost can plant a cookie whose token it knows. The browser still tells where the form was.
  const isOwnForm = ['', 'same-origin', 'none'].includes(ctx.get('sec-fetch-site'));
  if (value && isOwnForm && sameSecret(form.get('csrf_token') ?? '', auth.csrfTokenOf(value))) return;
  traceStep(ctx, 'dashboard.request');
  throw new Failure(
    'invalid_csrf_token',
    value
      ? 'this form is from an earlier session or from another site, so nothing was changed; reload it and try again'
      : 'this browser did not keep the cookie that signing in needs; allow cookies, and try again',
  );
}
