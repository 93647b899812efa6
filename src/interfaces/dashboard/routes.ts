import type Router from '@koa/router';
import { Failure } from '../../core/index.js';
import { addActivity } from './pages/activity.js';
import { addApprovals } from './pages/approvals.js';
import { addBranding } from './pages/branding.js';
import { addClients } from './pages/clients.js';
import { addConnections } from './pages/connections.js';
import { addConsents } from './pages/consents.js';
import { addCredentials } from './pages/credentials.js';
import { addKeys } from './pages/keys.js';
import { addOperators } from './pages/operators.js';
import { addOrganizations } from './pages/organizations.js';
import { addOverview } from './pages/overview.js';
import { addProfile } from './pages/profile.js';
import { addSecondFactor } from './pages/second-factor.js';
import { addServers } from './pages/servers.js';
import { addTimelines } from './pages/timelines.js';
import { addUsers } from './pages/users.js';
import { addPlainEntities } from './plain-pages.js';
import { DashboardRouter, HOME } from './router.js';
import type { DashboardServices } from './services.js';
import { addSignIn } from './sign-in.js';

const PAGES = [
  addOverview,
  addServers,
  addConnections,
  addOrganizations,
  addClients,
  addUsers,
  addConsents,
  addActivity,
  addApprovals,
  addTimelines,
  addCredentials,
  addKeys,
  addBranding,
  addOperators,
  addProfile,
  addSecondFactor,
  addPlainEntities,
];

export function dashboardRoutes(services: DashboardServices): Router {
  const router = new DashboardRouter(services);
  addSignIn(services, router);
  for (const add of PAGES) add(router);
  router.page(`${HOME}/*rest`, () => Promise.reject(new Failure('not_found', 'there is no such page')));
  return router.routes;
}
