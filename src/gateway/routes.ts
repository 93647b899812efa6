import Router, { type RouterContext } from '@koa/router';
import { Failure } from '../core/index.js';
import { enabledGatewaySlugs, protectedMetadata } from '../modules/resources/resources.js';
import type { Db } from '../platform/database/tables.js';
import { traceStep } from '../platform/events/trace.js';
import { allowAnyOrigin } from '../platform/http/headers.js';
import { requireGateway } from './caller.js';
import { addEmbedRoutes } from './embed-routes.js';
import { METADATA_PATH, ROOT_METADATA_PATH } from './error-responses.js';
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
  const { base, store } = services;
  const router = new Router({ sensitive: true });
  async function serveMetadata(ctx: RouterContext): Promise<void> {
    const trace = traceStep(ctx, 'metadata.read');
    ctx.body = protectedMetadata(
      base,
      await requireGateway(store.db, trace, ctx.params.slug ?? (await onlySlug(store.db))),
    );
  }

  router.register('/mcp/:slug', ['POST', 'GET', 'DELETE', 'OPTIONS'], (ctx) => proxy(services, ctx));
  for (const path of [ROOT_METADATA_PATH, `${METADATA_PATH}/:slug`])
    router.register(path, ['GET', 'OPTIONS'], [allowAnyOrigin, serveMetadata]);
  addEmbedRoutes(services, router);
  return router;
}
