import type { RouterContext } from '@koa/router';
import { digestOf } from '../../core/digest.js';
import { checkJson, Failure, found, type JsonObject, type Text } from '../../core/index.js';
import { sentence } from '../../core/phrases.js';
import type { Actor } from '../../management/actor.js';
import type { DryRunAnswer } from '../../management/dry-run.js';
import type { Problem, SaveAnswer } from '../../management/entity.js';
import type { Input, Operation, Precondition } from '../../management/operation.js';
import type { Notice } from '../../modules/operators/notices.js';
import { actorOf, type SignedIn } from '../../modules/operators/sessions.js';
import { registry } from '../../modules/registry.js';
import { traceOf } from '../../platform/events/trace.js';
import { DISK_FULL } from '../../platform/failures.js';
import { type Params, readQuery, redirect } from '../../platform/http/index.js';
import { management } from '../../sdk/management.js';
import { type CommandLink, linkCommands } from './command-links.js';
import { readCookie } from './cookies.js';
import { MORE_SECTIONS } from './names.js';
import type { DashboardServices } from './services.js';
import { formatMessage, warningsFor } from './wording.js';

export interface Link {
  label: string;
  url: string;
}

/** What views/dashboard/layout.njk puts around a page. */
export interface Frame {
  /** The menu entry to highlight. */
  section?: string;
  title: string;
  intro?: string;
  parents?: Link[];
  tabs?: Link[];
  /** The object that the page is about. */
  subject?: { id: string; disabled?: boolean; kind?: string; problems?: Problem[] };
  actions?: Link[];
}

const ROUTES = registry.operations.flatMap((operation) => {
  const { method, path } = operation.route ?? {};
  return path ? { operation, method, pattern: new RegExp(`^${path.replace(/\{(\w+)\}/g, '(?<$1>[^/:]+)')}$`) } : [];
});

/** The notice that the next page shows after a change. */
export type Result = Omit<Notice, 'warnings'> & { warnings?: Text[] };

/** A change breaks something, so the operator must be asked first. */
export class Unconfirmed extends Error {
  constructor(
    readonly effects: string[],
    /** The value that the form must post as `confirmed`. */
    readonly confirmation: string,
  ) {
    super();
  }
}

/** One request of an operator who is signed in. If it is a POST, its CSRF token has been checked. */
export class DashboardRequest {
  /** While this is set, an update fails if the object has changed since the form was loaded. */
  precondition?: Precondition;
  /** The same operations, with the SDK's names and types. */
  readonly api = management((method, route, body) => this.call(method, route, body));

  constructor(
    readonly services: DashboardServices,
    readonly router: { allows(actor: Actor, method: string, url: string): boolean },
    readonly ctx: RouterContext,
    readonly signedIn: SignedIn,
    /** What was posted, or a draft that is shown again. */
    public form: Params,
    /** True until the operator sets up the required second factor. All other pages are blocked until then. */
    readonly mustSetUpFactor: boolean,
  ) {}

  /** Runs an operation as this operator. */
  run<Answer>(operation: Operation<Answer>, input: Input = {}): Promise<Answer> {
    const { services, signedIn, ctx, precondition } = this;
    const { requestId, caller } = traceOf(ctx);
    checkJson(input.body);
    return services.management.execute(actorOf(signedIn), operation, { ...input, precondition }, { requestId, caller });
  }

  /** Runs the operation that has this route in the API. */
  async call<Answer = SaveAnswer>(method: string, route: string, body?: object): Promise<Answer> {
    const [path = '', query] = route.split('?');
    const match = ROUTES.find((each) => each.method === method && each.pattern.test(path));
    const { operation, pattern } = found(match, 'operation', path, 'path');
    const params = Object.entries(pattern.exec(path)?.groups ?? {}).map(([name, id]) => [name, decodeURIComponent(id)]);
    const input = {
      params: Object.fromEntries(params),
      query: Object.fromEntries(new URLSearchParams(query)),
      body: body as JsonObject,
    };
    return (await this.run(operation, input)) as Answer;
  }

  /** What this change would break, in sentences. Nothing is changed. */
  async preview(method: string, route: string, body?: object): Promise<string[]> {
    const { impact } = await this.call<DryRunAnswer>(method, `${route}?dry_run=true`, body);
    return Promise.all(impact.effects.map(async (effect) => sentence(await formatMessage(this, effect))));
  }

  /** Like `call`, but throws `Unconfirmed` if the change breaks something that the operator has not confirmed. */
  async callIfConfirmed(method: string, route: string, body: object): Promise<SaveAnswer> {
    const effects = await this.preview(method, route, body);
    // These differ from one dry run to the next: a new object's id, and on a busy server counts and their plurals.
    const confirmation = digestOf(
      JSON.stringify(body),
      ...effects.map((effect) => effect.replace(/\w+_[A-Za-z\d]{22}|[\d,]+|s\b/g, '')),
    );
    if (effects.length && this.form.get('confirmed') !== confirmation) throw new Unconfirmed(effects, confirmation);
    return this.call(method, route, body);
  }

  /** Whether the operator's role is enough to open this URL, or to post to it. */
  may(url: string, method = 'GET'): boolean {
    return this.router.allows(actorOf(this.signedIn), method, url);
  }

  mayFollow({ url, action }: CommandLink): boolean {
    return this.may(url) && (!action || this.may(action, 'POST'));
  }

  param(name = 'id'): string {
    return this.ctx.params[name] ?? '';
  }

  query(name: string): string | undefined {
    return readQuery(this.ctx).get(name)?.trim() || undefined;
  }

  async render(view: string, frame: Frame, data: { warnings?: Text[]; [name: string]: unknown } = {}): Promise<void> {
    const { ctx, services, signedIn } = this;
    const { base, operatorAuth, pages } = services;
    const notice =
      ctx.method === 'GET' && !isPoll(ctx) ? await operatorAuth.takeNotice(signedIn.session, ctx.path) : undefined;
    const own = await warningsFor(this, [
      ...(services.isDiskFull() && !ctx.state.failure ? [DISK_FULL] : []),
      ...(frame.subject?.problems ?? []).map(({ message }) => message),
      ...(data.warnings ?? []),
    ]);
    const warnings = new Map([...(notice?.warnings ?? []), ...own].map((warning) => [warning.text, warning]));
    pages.render(ctx, `dashboard/${view}`, {
      frame: { ...frame, tabs: frame.tabs?.filter(({ url }) => this.may(url)) },
      may: (url: string, method?: string) => this.may(url, method),
      mayFollow: (link: CommandLink) => this.mayFollow(link),
      linkCommands,
      moreSections: MORE_SECTIONS,
      base,
      path: ctx.path,
      here: ctx.path + ctx.search,
      me: { ...signedIn.operator.fields, hasPassword: signedIn.operator.passwordHash !== undefined },
      mustSetUpFactor: this.mustSetUpFactor,
      csrfToken: operatorAuth.csrfTokenOf(readCookie(ctx, 'session') ?? ''),
      draftToken: operatorAuth.draftTokenOf(signedIn.operator),
      notice,
      isPosted: ctx.method === 'POST',
      reason: ctx.state.failure?.reason,
      ...data,
      warnings: [...warnings.values()],
    });
  }

  /** Redirects after a change, and stores a notice for the next page. */
  async done(url: string, result: Result | string): Promise<void> {
    const { warnings = [], ...rest }: Result = typeof result === 'string' ? { message: result } : result;
    await this.services.operatorAuth.storeNotice(this.signedIn.session, url, {
      ...rest,
      warnings: await warningsFor(this, warnings),
    });
    redirect(this.ctx, url);
  }
}

/** True for a page's automatic refresh, which must not keep the session alive. */
export function isPoll(ctx: RouterContext): boolean {
  return ctx.get('postern-poll') !== '';
}

/** A `catch` handler that turns "not found" into undefined. */
export function ignoreNotFound(error: unknown): undefined {
  if (!(error instanceof Failure && error.reason === 'not_found')) throw error;
}
