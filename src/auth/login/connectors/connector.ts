import type Router from '@koa/router';
import type { Context } from 'koa';
import type { Connection } from '../../../modules/connections/connections.js';
import type { ConnectionType } from '../../../modules/connections/schemas.js';
import type { Hints } from '../../../platform/providers/oauth-client.js';
import type { Flow } from '../flows.js';
import type { LoginServices } from '../services.js';

/** Turns a browser's round trip into an Identity, which it hands to complete-login.ts. */
export interface Connector<Type extends ConnectionType> {
  /** Sends the browser off to sign in. */
  redirectToProvider(
    services: LoginServices,
    ctx: Context,
    flow: Flow,
    connection: Connection<Type>,
    hints: Hints,
  ): Promise<void>;
  /** Serves its way back. */
  addRoutes?(services: LoginServices, router: Router): void;
}
