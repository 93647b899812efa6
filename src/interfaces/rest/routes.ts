import Router from '@koa/router';
import type { Context } from 'koa';
import { MAX_BODY_BYTES } from '../../platform/http/body-memory.js';
import { tooLarge } from '../../platform/http/body-reader.js';
import { allowAnyOrigin } from '../../platform/http/headers.js';
import { hasBody, type JsonObject, Params, readJson } from '../../platform/http/input.js';
import { MAX_BYTES } from '../../platform/providers/requests.js';
import { openApiDocument } from './openapi.js';
import type { ApiServices, Operation } from './operation.js';
import { perform } from './perform.js';

export function readFilters(querystring: string): JsonObject {
  const blanks = [...new URLSearchParams(querystring).keys()].map((name) => [name, '']);
  const query: Record<string, string> = { ...Object.fromEntries(blanks), ...new Params(querystring).pick() };
  // An address has no spaces, so this was a + that the caller did not encode.
  return query.email ? { ...query, email: query.email.trim().replaceAll(' ', '+') } : query;
}

async function readBody(ctx: Context, { longMember, maxBody }: Operation): Promise<JsonObject> {
  if (!hasBody(ctx)) return {};
  if (!longMember) return readJson(ctx, maxBody);
  // JSON's escapes can double a document's length.
  const body = await readJson(ctx, 2 * MAX_BYTES);
  if (Buffer.byteLength(JSON.stringify({ ...body, [longMember]: undefined })) > MAX_BODY_BYTES)
    throw tooLarge(MAX_BODY_BYTES);
  return body;
}

export function apiRoutes(services: ApiServices, operations: Operation[]): Router {
  const router = new Router({ sensitive: true });

  // As bytes, which all answers share.
  let document: Buffer | undefined;
  router.get('/api/v1/openapi.json', allowAnyOrigin, (ctx) => {
    document ??= Buffer.from(JSON.stringify(openApiDocument(services.base, operations)));
    ctx.type = 'json';
    ctx.body = document;
  });

  for (const operation of operations) {
    const { method, path, status = 200 } = operation;
    const pattern = `/api/v1${path.replaceAll(':', '\\:').replace(/\{(\w+)\}/g, ':$1')}`;
    router.register(pattern, [method], async (ctx) => {
      ctx.body = await perform(services, ctx, operation, async () => ({
        params: ctx.params,
        query: readFilters(ctx.querystring),
        body: await readBody(ctx, operation),
      }));
      ctx.status = status;
    });
  }
  return router;
}
