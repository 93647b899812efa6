import type { RouterContext } from '@koa/router';
import type { SignedIn } from '../../modules/operators/sessions.js';
import type { Db } from '../../platform/database/tables.js';
import { traceOf } from '../../platform/events/trace.js';
import { redirect } from '../../platform/http/headers.js';
import { type Params, readQuery } from '../../platform/http/input.js';
import { type Management, management, type Request } from '../../sdk/management.js';
import { csrfTokenOf, readCookie } from './cookies.js';
import { leaveNotice, type Notice, takeNotice } from './notices.js';
import type { DashboardServices } from './services.js';
import { inPlainWords } from './wording.js';

export interface Link {
  label: string;
  url: string;
}

/** What views/dashboard/layout.njk puts around a page. */
export interface Frame {
  section?:
    | 'profile'
    | 'overview'
    | 'servers'
    | 'connections'
    | 'organizations'
    | 'clients'
    | 'users'
    | 'activity'
    | 'settings';
  title: string;
  intro?: string;
  parents?: Link[];
  tabs?: Link[];
  /** The object that the page is about. */
  subject?: { id: string; disabled?: boolean; kind?: string };
  actions?: Link[];
}

export function withQuery(path: string, query: Record<string, string | number | undefined>): string {
  const entries = Object.entries(query).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return entries.length ? `${path}?${new URLSearchParams(Object.fromEntries(entries))}` : path;
}

/** One request of an operator who is signed in. If it is a POST, its CSRF token has been checked. */
export class DashboardRequest {
  readonly services: DashboardServices;
  readonly ctx: RouterContext;
  readonly signedIn: SignedIn;
  readonly form: Params;
  /** Nothing else is open to this operator until they have. */
  readonly mustSetUpFactor: boolean;
  readonly db: Db;
  readonly call: Request;
  readonly api: Management;

  constructor(
    services: DashboardServices,
    ctx: RouterContext,
    signedIn: SignedIn,
    form: Params,
    mustSetUpFactor: boolean,
  ) {
    this.services = services;
    this.ctx = ctx;
    this.signedIn = signedIn;
    this.form = form;
    this.mustSetUpFactor = mustSetUpFactor;
    this.db = services.store.db;
    this.call = services.apiAs(traceOf(ctx));
    this.api = management(this.call);
  }

  param(name = 'id'): string {
    return this.ctx.params[name] ?? '';
  }

  query(name: string): string | undefined {
    return readQuery(this.ctx).get(name)?.trim() || undefined;
  }

  async render(view: string, frame: Frame, data: { warnings?: string[]; [name: string]: unknown } = {}): Promise<void> {
    const { ctx, services, signedIn } = this;
    const { base, store, pages } = services;
    const notice =
      ctx.method === 'GET' && !isPoll(ctx) ? await takeNotice(store, signedIn.session, ctx.path) : undefined;
    const warnings = new Set([...(notice?.warnings ?? []), ...(data.warnings ?? [])]);
    pages.render(ctx, `dashboard/${view}`, {
      frame,
      base,
      path: ctx.path,
      here: ctx.path + ctx.search,
      me: { ...signedIn.operator.fields, hasPassword: signedIn.operator.passwordHash !== undefined },
      mustSetUpFactor: this.mustSetUpFactor,
      csrfToken: csrfTokenOf(store, readCookie(ctx, 'session') ?? ''),
      notice,
      isPosted: ctx.method === 'POST',
      reason: ctx.state.failure?.reason,
      ...data,
      warnings: await Promise.all([...warnings].map((warning) => inPlainWords(store.db, warning))),
    });
  }

  /** Ends a change. */
  async done(url: string, notice: Notice | string): Promise<void> {
    const said = typeof notice === 'string' ? { message: notice } : notice;
    await leaveNotice(this.services.store, this.signedIn.session, url, said);
    redirect(this.ctx, url);
  }
}

/** A page that keeps itself up to date does not keep its session alive. */
export function isPoll(ctx: RouterContext): boolean {
  return ctx.get('postern-poll') !== '';
}
