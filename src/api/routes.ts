import Router from '@koa/router';
import { allowAnyOrigin } from '../http/headers.js';
import { type JsonObject, Params, readJson } from '../http/input.js';
import { openApiDocument } from './openapi.js';
import type { ApiServices } from './operation.js';
import { listOperations } from './operations.js';
import { perform } from './perform.js';

function readFilters(querystring: string): JsonObject {
  const blanks = [...new URLSearchParams(querystring).keys()].map((name) => [name, '']);
  const query: Record<string, string> = { ...Object.fromEntries(blanks), ...new Params(querystring).pick() };
  // An address has no spaces, so this was a + that the caller did not encode.
  return query.email ? { ...query, email: query.email.trim().replaceAll(' ', '+') } : query;
}

export function apiRoutes(services: ApiServices): Router {
  const router = new Router({ sensitive: true });
  const operations = listOperations(services);

  let document: object | undefined;
  router.get('/api/v1/openapi.json', allowAnyOrigin, (ctx) => {
    document ??= openApiDocument(services.base, operations);
    ctx.body = document;
  });

  for (const operation of operations) {
    const { method, path, status = 200 } = operation;
    const pattern = `/api/v1${path.replaceAll(':', '\\:').replace(/\{(\w+)\}/g, ':$1')}`;
    router.register(pattern, [method], async (ctx) => {
      ctx.body = await perform(services, ctx, operation, async () => ({
        params: ctx.params,
        query: operation.query ? readFilters(ctx.querystring) : {},
        body: operation.body ? await readJson(ctx) : {},
      }));
      ctx.status = status;
    });
  }
  return router;
}
