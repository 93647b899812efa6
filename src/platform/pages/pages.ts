import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type Router from '@koa/router';
import type { Context, Next, ParameterizedContext } from 'koa';
import nunjucks from 'nunjucks';
import {
  ago,
  counted,
  duration,
  Failure,
  printable,
  sentence,
  shortened,
  splitCommands,
  utc,
} from '../../core/index.js';
import { cacheForever, extendContentPolicy, requestIdOf } from '../http/index.js';
import { type BrandStyle, brandingFor, brandingRoutes } from './branding.js';
import { wordingFor } from './wording.js';

export const VIEWS = new URL('../../../../views/', import.meta.url);
const WRONG_ACCOUNT = [
  'login_denied',
  'domain_not_allowed',
  'sso_required',
  'different_user',
  'organization_mismatch',
  'not_comparable',
];

/** What a route knows so far, for its page or its error page. */
export interface PageState {
  brand?: { name: string; logo_uri?: string };
  /** Builds the link that returns the user to the client with this failure. */
  returnLink?: (failure: Failure) => { url: string; label: string };
  /** Advice on how to start again, if the user did not start from their app. */
  startAgain?: string;
  /** Where the sign-in can be tried again. */
  retryUrl?: string;
  /** The account that a host application expected or that the user typed, and the account that signed in. */
  accounts?: { wanted?: string; typed?: string; found?: string };
  /** The origins that may have opened this page through embed.js, and the `state` that they expect. */
  embedder?: { origins: string; state?: string };
  /** True for a connection test, because the person who runs the test can fix the problem. */
  showsHint?: boolean;
  /** Dashboard pages do not use the operator's branding. */
  isDashboard?: boolean;
}

export interface Pages {
  assets: Router;
  render(ctx: Context, view: string, data: object): void;
  /** Renders a form again, with the error in the submitted values. */
  renderRefused(ctx: Context, view: string, data: object, failure: Failure): void;
  renderFailure(ctx: Context, failure: Failure, flowId: string | undefined): void;
}

/** Marks a route that people open in a browser, so that its failures are rendered as pages. */
export function rendersPages(ctx: ParameterizedContext, next: Next): Promise<void> {
  ctx.state.page = {};
  return next();
}

export function pageState(ctx: Context): PageState {
  return ctx.state.page ?? {};
}

/** Marks a response as a refusal, which sets its status, its log line and its `data-reason`. */
export function noteRefusal(ctx: Context, failure: Failure): void {
  Object.assign(ctx, { status: failure.status }).set(failure.headers);
  ctx.state.failure = failure;
}

function loadAssets(): Map<string, { body: Buffer; version: string }> {
  const folder = new URL('assets/', VIEWS);
  return new Map(
    readdirSync(folder).map((name) => {
      const body = readFileSync(new URL(name, folder));
      return [name, { body, version: createHash('sha256').update(body).digest('hex').slice(0, 12) }];
    }),
  );
}

export function createPages(branding: { look: BrandStyle }): Pages {
  const files = loadAssets();
  const templates = new nunjucks.Environment(new nunjucks.FileSystemLoader(fileURLToPath(VIEWS)), {
    autoescape: true,
    trimBlocks: true,
    lstripBlocks: true,
  })
    .addGlobal('asset', (name: string) => `/assets/${name}?v=${files.get(name)?.version}`)
    .addFilter('printable', (text: string | undefined) => printable(text ?? ''))
    .addFilter('shortened', shortened)
    .addFilter('ago', ago)
    .addFilter('utc', utc)
    .addFilter('duration', duration)
    .addFilter('counted', counted)
    .addFilter('sentence', sentence)
    .addFilter('splitCommands', splitCommands)
    .addFilter('initial', (name = '') => /[\p{L}\p{N}]/u.exec(name)?.[0].toUpperCase() ?? '?');

  const assets = brandingRoutes(branding).get('/assets/:name', (ctx) => {
    const name = ctx.params.name ?? '';
    const file = files.get(name);
    if (!file) throw new Failure('not_found', 'there is no such file');
    cacheForever(ctx);
    ctx.type = extname(name);
    ctx.body = file.body;
  });

  const render: Pages['render'] = (ctx, view, data) => {
    const { brand, isDashboard } = pageState(ctx);
    const logoOrigin = brand?.logo_uri ? new URL(brand.logo_uri).origin : '';
    const images = /^[\w.:/[\]-]+$/.test(logoOrigin) ? `'self' ${logoOrigin}` : "'self'";
    const sources = isDashboard ? "img-src 'self' data:; connect-src 'self'" : `img-src ${images}`;
    extendContentPolicy(ctx, `style-src 'self'; script-src 'self'; ${sources}`);
    ctx.type = 'html';
    ctx.body = templates.render(`${view}.njk`, {
      brand,
      requestId: requestIdOf(ctx),
      look: isDashboard ? undefined : brandingFor(branding.look, brand),
      ...data,
    });
  };

  return {
    assets,
    render,
    renderRefused(ctx, view, data, failure) {
      noteRefusal(ctx, failure);
      render(ctx, view, { ...data, reason: failure.reason, problem: sentence(failure.message) });
    },
    renderFailure(ctx, failure, flowId) {
      const { reason, message } = failure;
      const { returnLink, startAgain, retryUrl, showsHint, accounts, embedder } = pageState(ctx);
      // Without `switch=1`, the provider would sign the same account in again.
      const isWrongAccount = accounts !== undefined || WRONG_ACCOUNT.includes(reason);
      const retry =
        retryUrl &&
        (isWrongAccount
          ? { url: `${retryUrl}?switch=1`, label: accounts ? 'Switch account' : 'Use another account' }
          : { url: retryUrl, label: 'Try again' });
      const hint = showsHint && failure.hint;
      render(ctx, 'error', {
        ...wordingFor(reason, retryUrl !== undefined, startAgain),
        reason,
        message,
        hint,
        flowId,
        retry,
        accounts,
        embedder,
        returnLink: returnLink?.(failure),
      });
    },
  };
}
