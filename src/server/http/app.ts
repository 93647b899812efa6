import type { RequestListener } from 'node:http';
import Router from '@koa/router';
import Koa from 'koa';
import { sql } from 'kysely';
import { accountRoutes } from '../../auth/account/routes.js';
import { beginSignIn } from '../../auth/login/begin.js';
import { loginRoutes } from '../../auth/login/routes.js';
import type { LoginServices } from '../../auth/login/services.js';
import { oauthRoutes } from '../../auth/oauth/routes.js';
import { gatewayRoutes } from '../../gateway/routes.js';
import type { GatewayServices } from '../../gateway/services.js';
import { dashboardRoutes } from '../../interfaces/dashboard/routes.js';
import type { DashboardServices } from '../../interfaces/dashboard/services.js';
import { grpcMiddleware } from '../../interfaces/grpc/middleware.js';
import type { ApiServices } from '../../interfaces/rest/perform.js';
import { apiRoutes } from '../../interfaces/rest/routes.js';
import type { Db } from '../../platform/database/index.js';
import { requestIdOf } from '../../platform/http/index.js';
import type { Settings } from '../settings.js';
import { checkNetwork, guardAdminPaths } from './admin-networks.js';
import { handleRequest, type RequestServices, refuseUnrouted } from './requests.js';
import { routeAmong } from './routing.js';

/** Every URL and cookie that Koa or the provider makes follows the public origin, never a request's headers. */
function pinOrigin(app: Koa, base: string): void {
  const { host, protocol } = new URL(base);
  Object.defineProperties(app.request, {
    host: { value: host },
    protocol: { value: protocol.slice(0, -1) },
    href: {
      get(this: Koa.Request): string {
        return base + this.path + this.search;
      },
    },
  });
}

export function isDatabaseUp(db: Db): Promise<boolean> {
  return sql`select 1 from facts limit 1`.execute(db).then(Boolean, () => false);
}

function statusRoutes({ store, pages }: LoginServices): Router {
  return new Router()
    .get('/', (ctx) => pages.render(ctx, 'home', {}))
    .get('/healthz', (ctx) => {
      ctx.body = { status: 'ok' };
    })
    .get('/readyz', async (ctx) => {
      const isReady = await isDatabaseUp(store.db);
      if (!isReady) ctx.set('Retry-After', '2');
      ctx.status = isReady ? 200 : 503;
      ctx.body = { status: isReady ? 'ok' : 'the database does not answer' };
    });
}

export type WebServices = RequestServices &
  GatewayServices &
  ApiServices &
  DashboardServices &
  Pick<Settings, 'adminNetworks'>;

export interface WebApp {
  handle: RequestListener;
  /** Every method and path pattern that is served, gRPC aside. */
  routes: { methods: string[]; path: string | RegExp }[];
}

export function createWebApp(services: WebServices): WebApp {
  const { base, store, pages, log } = services;
  const app = new Koa({ keys: [store.keyring.hash('cookies', '')] });
  pinOrigin(app, base);
  app.on('error', (err: Error, ctx: Koa.Context) =>
    log.debug({ err, request_id: requestIdOf(ctx) }, 'a connection failed'),
  );

  app.use((ctx, next) => handleRequest(services, ctx, next));
  app.use(grpcMiddleware(services, (ctx) => checkNetwork(ctx, services)));
  app.use(guardAdminPaths(services));
  const routers = [
    gatewayRoutes(services),
    oauthRoutes(services, beginSignIn(services)),
    loginRoutes(services),
    apiRoutes(services),
    dashboardRoutes(services),
    accountRoutes(services),
    statusRoutes(services),
    pages.assets,
  ];
  const { dispatch, methodsAt } = routeAmong(routers);
  app.use(dispatch);
  app.use((ctx) => refuseUnrouted(ctx, methodsAt(ctx.path)));
  return { handle: app.callback(), routes: routers.flatMap(({ stack }) => stack) };
}
