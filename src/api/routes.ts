import Router from '@koa/router';
import { invalid } from '../directory/fields.js';
import { type JsonObject, Params, readBearer, readJson } from '../http/input.js';
import { excerpt } from '../http/text.js';
import { checkCaller } from './authenticate.js';
import type { ApiServices } from './operation.js';
import { listOperations } from './operations.js';

/** An empty filter must not mean "everyone": `?sub=$UNSET` would then find the wrong user to sign out. */
function readFilters(querystring: string): JsonObject {
  for (const [name, value] of new URLSearchParams(querystring)) {
    if (!value.trim() && !name.startsWith('page_'))
      throw invalid(`${excerpt(name)} must not be empty; leave it out to list all`);
  }
  const query = new Params(querystring).pick();
  // An address has no spaces, so this was a + that the caller did not encode.
  return query.email ? { ...query, email: query.email.trim().replaceAll(' ', '+') } : query;
}

export function apiRoutes(services: ApiServices): Router {
  const router = new Router({ sensitive: true });
  for (const { method, path, scopes = [], status = 200, run } of listOperations(services)) {
    const pattern = `/api/v1${path.replaceAll(':', '\\:').replace(/\{(\w+)\}/g, ':$1')}`;
    router.register(pattern, [method], async (ctx) => {
      await checkCaller(services, readBearer(ctx), method === 'GET' ? [...scopes, 'postern:read'] : scopes);
      ctx.body = await run({
        param: (name) => ctx.params[name]?.trim() ?? '',
        query: method === 'GET' ? readFilters(ctx.querystring) : {},
        body: method === 'POST' || method === 'PATCH' ? await readJson(ctx) : {},
      });
      ctx.status = status;
    });
  }
  return router;
}
