import { readFileSync } from 'node:fs';
import type Router from '@koa/router';
import { enabled } from '../auth/access/access.js';
import { Failure } from '../core/index.js';
import { findEmbeddedClient } from '../modules/clients/embedded.js';
import { EMBED_PATH } from '../modules/clients/redirect-uris.js';
import { defaultScopes, findResource, issuerOf } from '../modules/resources/resources.js';
import { traceStep } from '../platform/events/trace.js';
import { allowAnyOrigin } from '../platform/http/headers.js';
import { pageState, rendersPages } from '../platform/pages/pages.js';
import { requireGateway } from './caller.js';
import { originNotAllowed } from './origins.js';
import type { GatewayServices } from './services.js';

// The routes for embed.js: the module, its settings, and the callback page of its popup.

const FILES = { 'embed.js': 'text/javascript; charset=utf-8', 'embed.d.ts': 'application/typescript; charset=utf-8' };

export function addEmbedRoutes({ base, store, pages }: GatewayServices, router: Router): void {
  for (const [name, type] of Object.entries(FILES)) {
    const body = readFileSync(new URL(`browser/${name}`, import.meta.url));
    router.get(`/${name}`, allowAnyOrigin, (ctx) => {
      ctx.set({ 'Cache-Control': 'public, max-age=300', 'Cross-Origin-Resource-Policy': 'cross-origin' });
      Object.assign(ctx, { type, body });
    });
  }

  // These settings are public. The origin is checked only to tell an unlisted page why it cannot connect.
  router.get('/mcp/:slug/embed', allowAnyOrigin, async (ctx) => {
    const { id, fields } = await requireGateway(store.db, traceStep(ctx, 'metadata.read'), ctx.params.slug);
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
