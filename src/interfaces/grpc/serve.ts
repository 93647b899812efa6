import type { Context, Middleware } from 'koa';
import { excerpt, Failure, found, isJsonObject } from '../../core/index.js';
import type { Actor } from '../../management/actor.js';
import type { Identified } from '../../management/entity.js';
import { organizations } from '../../modules/organizations/index.js';
import { asFailure } from '../../platform/failures.js';
import { type ApiServices, perform } from '../rest/perform.js';
import { loadDescriptors } from './descriptors.js';
import { METHODS } from './methods.js';
import { readMessage, writeFailure, writeMessage } from './wire.js';

function notImplemented(path: string): Failure {
  const served = 'the bridge (UpdateLoginUserDetails), organizations, and their machine clients and secrets';
  return new Failure('not_implemented', `${excerpt(path)} is not served. Over gRPC, Postern serves ${served}`);
}

/** The gRPC methods that Scalekit's SDKs call, as a thin layer over the REST operations. */
export function serveGrpc(services: ApiServices, checkNetwork: (ctx: Context) => void): Middleware {
  const { registry, execute } = services.management;
  const descriptors = loadDescriptors();
  const operations = new Map(registry.operations.map((operation) => [operation.name, operation]));

  async function findOrganization(actor: Actor, external_id: string): Promise<string> {
    const page = await execute(actor, organizations.list, { query: { external_id } });
    return found((page.organizations as Identified[])[0], 'organization', external_id, 'external_id').id;
  }

  return async (ctx) => {
    ctx.state.route = 'grpc';
    try {
      checkNetwork(ctx);
      const rpc = descriptors.methods.get(ctx.path);
      const method = rpc && METHODS[rpc.name];
      const operation = method && operations.get(method.operation);
      if (!rpc || !operation) throw notImplemented(ctx.path);

      const answer = await perform(services, ctx, operation, async (actor) => {
        const sent = await readMessage(ctx, rpc.input);
        const request = method.adapt ? await method.adapt(sent, (id) => findOrganization(actor, id)) : sent;
        const body = request[method.body ?? ''];
        const query = Object.entries(request).filter(([name]) => operation.query && name in operation.query.shape);
        return { params: request, query: Object.fromEntries(query), body: isJsonObject(body) ? body : {} };
      });
      writeMessage(ctx, rpc.output, answer);
    } catch (error) {
      ctx.state.failure = asFailure(error);
      writeFailure(ctx, descriptors, ctx.state.failure);
    }
  };
}
