import type { Context } from 'koa';
import { newSecret } from '../../core/ids.js';
import { Failure } from '../../core/index.js';
import { CHALLENGE_LIFETIME, type OperatorAuth } from '../../modules/operators/auth.js';
import { DRAFT_LIFETIME } from '../../modules/operators/drafts.js';
import { SESSION_LIFETIME } from '../../modules/operators/sessions.js';
import { traceStep } from '../../platform/events/trace.js';
import type { Params } from '../../platform/http/index.js';
import { sameSecret } from '../../platform/keyring.js';

const LIFETIMES = {
  session: SESSION_LIFETIME,
  /** Protects the sign-in forms against CSRF. */
  visitor: SESSION_LIFETIME,
  /** Links the password step to the code step. */
  challenge: CHALLENGE_LIFETIME,
  /** The URL of the latest form that waits for its operator to sign in again. */
  draft: DRAFT_LIFETIME,
};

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

/** Identifies the browser. Sets the cookie if it is missing. */
export function visitorOf(ctx: Context): string {
  const visitor = readCookie(ctx, 'visitor') ?? newSecret();
  writeCookie(ctx, 'visitor', visitor);
  return visitor;
}

/** An app on another localhost port can set a cookie whose CSRF token it knows, so a form's origin is checked too. */
export const isOwnForm = (ctx: Context): boolean => ['', 'same-origin', 'none'].includes(ctx.get('sec-fetch-site'));

export function checkCsrf(auth: OperatorAuth, ctx: Context, cookie: Cookie, form: Params): void {
  const value = readCookie(ctx, cookie);
  if (value && isOwnForm(ctx) && sameSecret(form.get('csrf_token') ?? '', auth.csrfTokenOf(value))) return;
  traceStep(ctx, 'dashboard.request');
  throw new Failure(
    'invalid_csrf_token',
    value
      ? 'this form is from an earlier session or from another site, so nothing was changed; reload it and try again'
      : 'this browser did not keep the cookie that signing in needs; allow cookies, and try again',
  );
}
