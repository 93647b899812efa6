import { readFileSync } from 'node:fs';
import Router, { type RouterContext } from '@koa/router';
import { enabled } from '../auth/access/access.js';
import { Failure } from '../core/index.js';
import { findEmbeddedClient } from '../modules/clients/embedded.js';
import { EMBED_PATH } from '../modules/clients/redirect-uris.js';
import {
  defaultScopes,
  enabledGatewaySlugs,
  findResource,
  issuerOf,
  protectedMetadata,
} from '../modules/resources/resources.js';
import type { Db } from '../platform/database/index.js';
import { traceStep } from '../platform/events/trace.js';
import { allowAnyOrigin } from '../platform/http/index.js';
import { pageState, rendersPages } from '../platform/pages/pages.js';
import { requireGateway } from './caller.js';
import { METADATA_PATH, ROOT_METADATA_PATH } from './error-responses.js';
import { originNotAllowed } from './origins.js';
import { proxy } from './proxy.js';
import type { GatewayServices } from './services.js';

const MAX_LISTED = 20;

/** Some clients look for metadata only at the root, which works only if there is exactly one gateway. */
async function onlySlug(db: Db): Promise<string> {
  const slugs = await enabledGatewaySlugs(db, MAX_LISTED + 1);
  const [only, another] = slugs;
  if (only && !another) return only;
  const paths = slugs.slice(0, MAX_LISTED).map((slug) => `${METADATA_PATH}/${slug}`);
  const list = paths.join(', ') + (slugs.length > MAX_LISTED ? ', and others' : '');
  const description = only
    ? `there are several MCP servers here, and each has its own metadata: ${list}`
    : "there is no MCP server here; ask the MCP server's own host for this metadata";
  throw new Failure('not_found', description, {
    hint: "the client must use the resource_metadata in the MCP server's 401, or add the server's path to this one",
  });
}

export function gatewayRoutes(services: GatewayServices): Router {
  const { base, store, cache } = services;
  const router = new Router({ sensitive: true });
  async function serveMetadata(ctx: RouterContext): Promise<void> {
    const trace = traceStep(ctx, 'metadata.read');
    ctx.body = protectedMetadata(
      base,
      await requireGateway(cache, trace, ctx.params.slug ?? (await onlySlug(store.db))),
    );
  }

  router.register('/mcp/:slug', ['POST', 'GET', 'DELETE', 'OPTIONS'], (ctx) => proxy(services, ctx));
  for (const path of [ROOT_METADATA_PATH, `${METADATA_PATH}/:slug`])
    router.register(path, ['GET', 'OPTIONS'], [allowAnyOrigin, serveMetadata]);
  addEmbedRoutes(services, router);
  return router;
}

// The routes for embed.js: the module, its settings, and the callback page of its popup.

const FILES = { 'embed.js': 'text/javascript; charset=utf-8', 'embed.d.ts': 'application/typescript; charset=utf-8' };

function addEmbedRoutes({ base, store, cache, pages }: GatewayServices, router: Router): void {
  for (const [name, type] of Object.entries(FILES)) {
    const body = readFileSync(new URL(`browser/${name}`, import.meta.url));
    router.get(`/${name}`, allowAnyOrigin, (ctx) => {
      ctx.set({ 'Cache-Control': 'public, max-age=300', 'Cross-Origin-Resource-Policy': 'cross-origin' });
      Object.assign(ctx, { type, body });
    });
  }

  // These settings are public. The origin is checked only to tell an unlisted page why it cannot connect.
  router.get('/mcp/:slug/embed', allowAnyOrigin, async (ctx) => {
    const { id, fields } = await requireGateway(cache, traceStep(ctx, 'metadata.read'), ctx.params.slug);
    const origin = ctx.get('origin') || base;
    if (!fields.gateway.embed_origins.includes(origin)) throw originNotAllowed(origin, 'embed_origins');
    const issuer = issuerOf(base, id);
    const client = enabled('client', await findEmbeddedClient(store.db, id));
    ctx.body = { issuer, client_id: client.id, redirect_uri: issuer + EMBED_PATH, scopes: defaultScopes(fields) };
  });

  router.get(`/resources/:resource${EMBED_PATH}`, rendersPages, async (ctx) => {
    const fields = (await findResource(store.db, ctx.params.resource ?? ''))?.fields;
    const origins = fields?.gateway?.embed_origins;
    if (!origins?.length) throw new Failure('not_found', 'this resource has no embed_origins');
    pageState(ctx).brand = fields;
    pages.render(ctx, 'embed-callback', { origins: origins.join(' ') });
  });
}
