import Router from '@koa/router';
import { attempt } from '../activity/trace.js';
import { protectedMetadata } from '../directory/resources.js';
import { allowAnyOrigin } from '../http/headers.js';
import { gatewayAt } from './caller.js';
import { addEmbedRoutes } from './embed-routes.js';
import { proxy } from './proxy.js';
import { METADATA_PATH } from './refusals.js';
import type { GatewayServices } from './services.js';

export function gatewayRoutes(services: GatewayServices): Router {
  const { base, store } = services;
  const router = new Router({ sensitive: true });
  router.register('/mcp/:slug', ['POST', 'GET', 'DELETE', 'OPTIONS'], (ctx) => proxy(services, ctx));
  router.register(
    `${METADATA_PATH}/:slug`,
    ['GET', 'OPTIONS'],
    [
      allowAnyOrigin,
      async (ctx) => {
        ctx.body = protectedMetadata(base, await gatewayAt(store.db, attempt(ctx, 'metadata.read'), ctx.params.slug));
      },
    ],
  );
  addEmbedRoutes(services, router);
  return router;
}
