import type Router from '@koa/router';
import { Failure } from '../../core/index.js';
import * as pages from './pages/index.js';
import { addPlainEntities } from './plain-pages.js';
import { DashboardRouter, HOME } from './router.js';
import type { DashboardServices } from './services.js';
import { addSignIn } from './sign-in.js';

export function dashboardRoutes(services: DashboardServices): Router {
  const router = new DashboardRouter(services);
  addSignIn(services, router);
  for (const add of [...Object.values(pages), addPlainEntities]) add(router);
  router.page(`${HOME}/*rest`, () => Promise.reject(new Failure('not_found', 'there is no such page')));
  return router.routes;
}
