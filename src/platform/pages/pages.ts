import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type Router from '@koa/router';
import type { Context, Next, ParameterizedContext } from 'koa';
import nunjucks from 'nunjucks';
import { Failure } from '../../core/failure.js';
import { ago, counted, duration, pieces, sentence, utc } from '../../core/phrases.js';
import { printable, shortened } from '../../core/text.js';
import { cacheForever, extendContentPolicy } from '../http/headers.js';
import { requestIdOf } from '../http/request-id.js';
import { type BrandStyle, brandingFor, brandingRoutes } from './branding.js';
import { wordingFor } from './wording.js';

const VIEWS = new URL('../../../../views/', import.meta.url);
const WRONG_ACCOUNT = [
  'domain_not_allowed',
  'sso_required',
  'different_user',
  'organization_mismatch',
  'not_comparable',
];

/** What a route has learnt so far that its page, or its error page, can show. */
export interface PageState {
  brand?: { name: string; logo_uri?: string };
  /** Takes a failure back to the client, should the user choose to go. */
  wayBack?: (failure: Failure) => { url: string; label: string };
  /** How the user starts again, if that is not from their app. */
  startAgain?: string;
  /** Where the sign-in can be tried again. */
  retryUrl?: string;
  /** Who a host application expected or which address the user typed, and who signed in. */
  accounts?: { wanted?: string; typed?: string; found?: string };
  /** The pages that may have opened this one through embed.js, and the `state` that they know it by. */
  embedder?: { origins: string; state?: string };
  /** For a connection test, whose reader is the one who can mend it. */
  showsHint?: boolean;
  /** It is Postern's own page, and not dressed as the operator's product. */
  isDashboard?: boolean;
}

export interface Pages {
  assets: Router;
  render(ctx: Context, view: string, data: object): void;
  /** A form again, with what was wrong with its answer. */
  renderRefused(ctx: Context, view: string, data: object, failure: Failure): void;
  renderFailure(ctx: Context, failure: Failure, flowId: string | undefined): void;
}

/** Marks a route as one that people see, so that its failures are pages. */
export function rendersPages(ctx: ParameterizedContext, next: Next): Promise<void> {
  ctx.state.page = {};
  return next();
}

export function pageState(ctx: Context): PageState {
  return ctx.state.page ?? {};
}

/** Marks an answer as a refusal, for its status, its log line and its `data-reason`. */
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
    .addFilter('pieces', pieces)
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
      const { wayBack, startAgain, retryUrl, showsHint, accounts, embedder } = pageState(ctx);
      // Left alone, the provider would sign the same account in again.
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
        wayBack: wayBack?.(failure),
      });
    },
  };
}
