import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { CHALLENGE_LIFETIME, type OperatorAuth } from '../../modules/operators/auth.js';
import { SESSION_LIFETIME } from '../../modules/operators/sessions.js';
import { traceStep } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';

/** `visitor` protects the sign-in forms against CSRF. `challenge` links the password step to the code step. */
const LIFETIMES = { session: SESSION_LIFETIME, visitor: SESSION_LIFETIME, challenge: CHALLENGE_LIFETIME };
type Cookie = keyof typeof LIFETIMES;

const nameOf = (ctx: Context, cookie: Cookie): string => `${ctx.secure ? '__Host-' : ''}postern_dashboard_${cookie}`;

export function readCookie(ctx: Context, cookie: Cookie): string | undefined {
  return ctx.cookies.get(nameOf(ctx, cookie), { signed: false }) || undefined;
}

export function writeCookie(ctx: Context, cookie: Cookie, value: string | null): void {
  // `__Host-` requires the path /. On localhost every port receives the cookie, so the path is narrower there.
  const path = ctx.secure ? '/' : '/dashboard';
  const lifetime = value === null ? {} : { maxAge: LIFETIMES[cookie] };
  ctx.cookies.set(nameOf(ctx, cookie), value, { httpOnly: true, sameSite: 'lax', signed: false, path, ...lifetime });
}

export function checkCsrf(auth: OperatorAuth, ctx: Context, cookie: Cookie, form: Params): void {
  const value = readCookie(ctx, cookie);
  // An app on another localhost port can set a cookie whose CSRF token it knows, so check the form's origin too.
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
