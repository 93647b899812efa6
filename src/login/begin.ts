import { connectionsFor } from '../directory/connections.js';
import { Failure } from '../http/failure.js';
import { redirect } from '../http/headers.js';
import type { BeginSignIn } from '../oauth/authorizations.js';
import { bridgeLoginUrl } from './connectors/bridge.js';
import { bindBrowser } from './cookies.js';
import { createFlow } from './flows.js';
import type { LoginServices } from './services.js';

/** There is no lasting login here: the customer's own session decides, each time, who is signed in. */
export function beginSignIn({ store }: LoginServices): BeginSignIn {
  return async (ctx, authorization, resource) => {
    const connections = await connectionsFor(store.db, resource.fields.connection_ids);
    const connection = connections.find(({ disabled }) => !disabled);
    if (!connection) {
      throw new Failure('no_connection', 'there is no way to sign in to this resource: it has no enabled connection', {
        hint: `create one with \`postern connections create\`, or name one: postern resources update ${resource.id} --connection ID`,
      });
    }
    const flow = await createFlow(store, authorization, connection.id);
    await bindBrowser(store, ctx, flow.id, flow.cookie);
    ctx.state.flowId = flow.id;
    redirect(ctx, bridgeLoginUrl(store, connection, flow));
  };
}
