import type Router from '@koa/router';
import type { Context } from 'koa';
import type { Connection } from '../../../modules/connections/connections.js';
import type { ConnectionType } from '../../../modules/connections/schemas.js';
import type { Hints } from '../../../platform/providers/oauth-client.js';
import type { Flow } from '../flows.js';
import type { LoginServices } from '../services.js';

/** Sends a browser to a login and back, and passes the resulting Identity to complete-login.ts. */
export interface Connector<Type extends ConnectionType> {
  redirectToProvider(
    services: LoginServices,
    ctx: Context,
    flow: Flow,
    connection: Connection<Type>,
    hints: Hints,
  ): Promise<void>;
  /** Adds the routes to which the browser returns. */
  addRoutes?(services: LoginServices, router: Router): void;
}
