import Router, { type RouterContext, type RouterMiddleware } from '@koa/router';
import { Failure, withQuery } from '../../core/index.js';
import { type Actor, can, checkPermission } from '../../management/actor.js';
import type { Operation } from '../../management/operation.js';
import { actorOf, type SignedIn } from '../../modules/operators/sessions.js';
import { traceOf, traceStep } from '../../platform/events/trace.js';
import { asOperatorFailure } from '../../platform/failures.js';
import { Params, redirect } from '../../platform/http/index.js';
import { noteRefusal } from '../../platform/pages/pages.js';
import { PosternError } from '../../sdk/errors.js';
import { checkCsrf, readCookie } from './cookies.js';
import { keepDraft } from './drafts.js';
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

const MAX_DRAFT_BYTES = 1024 * 1024;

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

/** The form of a browser that has no session. Anyone can send this, so it has tighter limits. */
async function readUnsaved({ limits }: DashboardServices, ctx: RouterContext): Promise<Params> {
  await limits.count(ctx, 'authorization requests');
  return readPosted(ctx, MAX_DRAFT_BYTES).catch((error: unknown) => {
    if (error instanceof Failure) return new Params('');
    throw error;
  });
}

async function sendToSignIn(services: DashboardServices, ctx: RouterContext, form?: Params): Promise<void> {
  const isKept = form && (await keepDraft(services, ctx, form));
  const next = form && !isKept ? pageAbove(ctx.path) : ctx.path + ctx.search;
  redirect(ctx, withQuery(SIGN_IN, { next: next === HOME ? undefined : next, unsaved: isKept ? 'kept' : form && '1' }));
}

async function showProblem(request: DashboardRequest, error: unknown): Promise<void> {
  const { ctx, services, form, mustSetUpFactor } = request;
  const isPost = ctx.method === 'POST';
  // The SDK's `path` refuses a blank id.
  const failure =
    error instanceof PosternError
      ? new Failure('not_found', 'there is nothing at this address')
      : asOperatorFailure(error);
  noteRefusal(ctx, failure);
  if (isPost && failure.reason === 'insufficient_scope') traceStep(ctx, 'dashboard.request');
  // The operator has signed in again since they opened the form.
  const hasDraft = failure.reason === 'invalid_csrf_token' && (await keepDraft(services, ctx, form));
  const title = failure.status === 404 ? 'Not found' : isPost ? 'That did not work' : 'This page cannot be shown';
  const backUrl = mustSetUpFactor ? SECOND_FACTOR : isPost && failure.status !== 404 ? pageAbove(ctx.path) : HOME;
  await request.render(
    'problem',
    { title },
    { problem: await formatMessage(request, failure.text), backUrl, hasDraft },
  );
}

/** An operator needs one of this operation's permissions. */
export type Needs = Pick<Operation, 'permissions'>;

/** Adds routes that only an operator reaches. */
export class DashboardRouter {
  readonly routes = new Router({ sensitive: true });
  readonly #services: DashboardServices;
  /** By method and path. `execute` is what enforces permissions. These let pages hide what would be refused. */
  readonly #needs = new Map<string, Needs | undefined>();

  constructor(services: DashboardServices) {
    this.#services = services;
  }

  /** `needs` is for a page that only leads to a change. */
  page(path: string, handle: Handler, needs?: Needs): void {
    this.#add('GET', path, needs, handle);
  }

  action(path: string, needs: Needs, handle: Handler): void {
    this.#add('POST', path, needs, handle);
  }

  /** Whether the actor's role is enough for this URL of the dashboard. */
  allows(actor: Actor, method: string, url: string): boolean {
    const [route] = this.routes.match(url.replace(/[?#].*/, ''), method).pathAndMethod;
    const needs = this.#needs.get(`${method} ${route?.path}`);
    return !needs || can(actor, ...needs.permissions);
  }

  #add(method: string, path: string, needs: Needs | undefined, handle: Handler): void {
    this.#needs.set(`${method} ${path}`, needs);
    this.routes.register(path, [method], [asDashboard, (ctx) => this.#requireOperator(ctx, needs, handle)]);
  }

  async #requireOperator(ctx: RouterContext, needs: Needs | undefined, handle: Handler): Promise<void> {
    const services = this.#services;
    const isPost = ctx.method === 'POST';
    let signedIn = await sessionOf(services, ctx);
    if (!signedIn) return sendToSignIn(services, ctx, isPost ? await readUnsaved(services, ctx) : undefined);
    traceOf(ctx).actorId = signedIn.operator.id;
    let [mustSetUp, form] = [false, new Params('')];
    try {
      if (isPost) {
        form = await readPosted(ctx);
        checkCsrf(services.operatorAuth, ctx, 'session', form);
        // The session may have ended, or the role may have changed, while the body was being received.
        const current = await sessionOf(services, ctx);
        if (!current) return await sendToSignIn(services, ctx, form);
        signedIn = current;
      }
      mustSetUp = await services.operatorAuth.lacksRequiredFactor(signedIn.operator);
      if (mustSetUp && ![SECOND_FACTOR, SIGN_OUT].includes(ctx.path)) return sendToSetUp(ctx);
      if (!isPoll(ctx)) await services.operatorAuth.touch(signedIn.session);
      if (needs) checkPermission(actorOf(signedIn), ...needs.permissions);
      await handle(new DashboardRequest(services, this, ctx, signedIn, form, mustSetUp));
    } catch (error) {
      await showProblem(new DashboardRequest(services, this, ctx, signedIn, form, mustSetUp), error);
    }
  }
}
