import Router, { type RouterContext, type RouterMiddleware } from '@koa/router';
import { Failure, Message, withQuery } from '../../core/index.js';
import type { SignedIn } from '../../modules/operators/sessions.js';
import { traceOf, traceStep } from '../../platform/events/trace.js';
import { asOperatorFailure } from '../../platform/failures.js';
import { Params, redirect } from '../../platform/http/index.js';
import { noteRefusal } from '../../platform/pages/pages.js';
import { PosternError } from '../../sdk/errors.js';
import { checkCsrf, readCookie } from './cookies.js';
import { readPosted } from './forms/posted.js';
import { LIST_PATHS } from './names.js';
import { DashboardRequest, isPoll } from './request.js';
import type { DashboardServices } from './services.js';
import { formatMessage } from './wording.js';

export const HOME = '/dashboard';
export const SIGN_IN = `${HOME}/sign-in`;
export const SIGN_OUT = `${HOME}/sign-out`;
export const PROFILE = `${HOME}/profile`;
export const SECOND_FACTOR = `${PROFILE}/second-factor`;

export type Handler = (request: DashboardRequest) => Promise<void>;

/** Validates a return URL. Anyone can put one into a link, so it must point into the dashboard. */
export function safeReturnUrl(given: string | undefined, otherwise: string): string {
  const url = given && URL.canParse(given, 'http://here') ? new URL(given, 'http://here') : undefined;
  return url?.pathname.startsWith(`${HOME}/`) ? url.pathname + url.search : otherwise;
}

/** The page of the object that an action is about. */
function pageAbove(path: string): string {
  const place = Object.values(LIST_PATHS).find((each) => path.startsWith(`${each}/`));
  return place ? `${place}/${path.slice(place.length + 1).split('/')[0]}` : HOME;
}

/** Only the session cookie authenticates an operator. Headers, tokens and users' sign-ins do not. */
export async function sessionOf(
  { operatorAuth }: DashboardServices,
  ctx: RouterContext,
): Promise<SignedIn | undefined> {
  const token = readCookie(ctx, 'session');
  return token ? operatorAuth.findSession(token) : undefined;
}

export const asDashboard: RouterMiddleware = (ctx, next) => {
  ctx.state.page = { isDashboard: true };
  // A validation error is shown beside its field, and is not recorded as an event.
  traceOf(ctx).type = undefined;
  ctx.set('Cross-Origin-Opener-Policy', 'same-origin');
  return next();
};

function sendToSetUp(ctx: RouterContext): void {
  if (ctx.method === 'POST') {
    traceStep(ctx, 'dashboard.request');
    throw new Failure(
      'second_factor_required',
      'every operator must have a second factor, so nothing was changed; set yours up first',
    );
  }
  redirect(ctx, SECOND_FACTOR);
}

/** Adds routes that only an operator reaches. */
export class DashboardRouter {
  readonly routes = new Router({ sensitive: true });
  readonly #services: DashboardServices;

  constructor(services: DashboardServices) {
    this.#services = services;
  }

  page(path: string, handle: Handler): void {
    this.routes.get(path, asDashboard, (ctx) => this.#requireOperator(ctx, handle));
  }

  action(path: string, handle: Handler): void {
    this.routes.post(path, asDashboard, (ctx) => this.#requireOperator(ctx, handle));
  }

  async #requireOperator(ctx: RouterContext, handle: Handler): Promise<void> {
    const services = this.#services;
    const isPost = ctx.method === 'POST';
    const signedIn = await sessionOf(services, ctx);
    if (!signedIn) {
      const next = isPost || ctx.path === HOME ? undefined : ctx.path + ctx.search;
      return redirect(ctx, withQuery(SIGN_IN, { next, unsaved: Number(isPost) }));
    }
    traceOf(ctx).actorId = signedIn.operator.id;
    let mustSetUp = false;
    try {
      const form = isPost ? await readPosted(ctx) : new Params('');
      if (isPost) checkCsrf(services.operatorAuth, ctx, 'session', form);
      // The session may have ended while the body was being received.
      if (isPost && !(await sessionOf(services, ctx))) return redirect(ctx, `${SIGN_IN}?unsaved=1`);
      mustSetUp = await services.operatorAuth.lacksRequiredFactor(signedIn.operator);
      if (mustSetUp && ![SECOND_FACTOR, SIGN_OUT].includes(ctx.path)) return sendToSetUp(ctx);
      if (!isPoll(ctx)) await services.operatorAuth.touch(signedIn.session);
      await handle(new DashboardRequest(services, ctx, signedIn, form, mustSetUp));
    } catch (error) {
      // The SDK's `path` refuses a blank id.
      const isBlankId = error instanceof PosternError;
      const failure = isBlankId
        ? new Failure('not_found', 'there is nothing at this address')
        : asOperatorFailure(error);
      noteRefusal(ctx, failure);
      const title = failure.status === 404 ? 'Not found' : isPost ? 'That did not work' : 'This page cannot be shown';
      const request = new DashboardRequest(services, ctx, signedIn, new Params(''), mustSetUp);
      const backUrl = mustSetUp ? SECOND_FACTOR : isPost && failure.status !== 404 ? pageAbove(ctx.path) : HOME;
      const problem = failure.text instanceof Message ? await formatMessage(request, failure.text) : failure.message;
      await request.render('problem', { title }, { problem, backUrl });
    }
  }
}
