import Router from '@koa/router';
import type { Context } from 'koa';
import type { JsonObject } from '../../core/index.js';
import type { Route } from '../../management/operation.js';
import { allowAnyOrigin, hasBody, MAX_BODY_BYTES, Params, readJson, tooLarge } from '../../platform/http/index.js';
import { readLargeJson } from '../../platform/http/large-json.js';
import { MAX_BYTES } from '../../platform/providers/requests.js';
import { openApiDocument } from './openapi.js';
import { type ApiServices, perform } from './perform.js';

function readFilters(querystring: string): JsonObject {
  const blanks = [...new URLSearchParams(querystring).keys()].map((name) => [name, '']);
  const query: Record<string, string> = { ...Object.fromEntries(blanks), ...new Params(querystring).pick() };
  // An email address has no spaces, so a space was a + that the caller did not encode.
  return query.email ? { ...query, email: query.email.trim().replaceAll(' ', '+') } : query;
}

async function readBody(ctx: Context, { longMember, maxBody }: Route): Promise<JsonObject> {
  if (!hasBody(ctx)) return {};
  if (maxBody) return readLargeJson(ctx, maxBody);
  if (!longMember) return readJson(ctx);
  // JSON's escapes can double a document's length.
  const body = await readJson(ctx, 2 * MAX_BYTES);
  if (Buffer.byteLength(JSON.stringify({ ...body, [longMember]: undefined })) > MAX_BODY_BYTES)
    throw tooLarge(MAX_BODY_BYTES);
  return body;
}

export function apiRoutes(services: ApiServices): Router {
  const { registry } = services.management;
  const router = new Router({ sensitive: true });

  // Serialized once, and shared by all responses.
  let document: Buffer | undefined;
  router.get('/api/v1/openapi.json', allowAnyOrigin, (ctx) => {
    document ??= Buffer.from(JSON.stringify(openApiDocument(services.base, registry)));
    ctx.type = 'json';
    ctx.body = document;
  });

  for (const operation of registry.operations) {
    const { route } = operation;
    if (!route) continue;
    const { method, path, status = 200 } = route;
    const pattern = `/api/v1${path.replaceAll(':', '\\:').replace(/\{(\w+)\}/g, ':$1')}`;
    router.register(pattern, [method], async (ctx) => {
      const answer = await perform(services, ctx, operation, async () => ({
        params: ctx.params,
        query: readFilters(ctx.querystring),
        body: await readBody(ctx, route),
      }));
      ctx.body = answer;
      ctx.status = 'dry_run' in answer ? 200 : status;
    });
  }
  return router;
}
