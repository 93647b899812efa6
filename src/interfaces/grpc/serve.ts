import type { Context, Middleware } from 'koa';
import { Failure } from '../../core/failure.js';
import { excerpt } from '../../core/text.js';
import { asFailure } from '../../platform/failures.js';
import { isJsonObject } from '../../platform/http/input.js';
import type { ApiServices, Operation } from '../rest/operation.js';
import { perform } from '../rest/perform.js';
import { loadDescriptors } from './descriptors.js';
import { METHODS } from './methods.js';
import { readMessage, writeFailure, writeMessage } from './wire.js';

function unserved(path: string): Failure {
  const served = 'the bridge (UpdateLoginUserDetails), organizations, and their machine clients and secrets';
  return new Failure('not_implemented', `${excerpt(path)} is not served. Over gRPC, Postern serves ${served}`);
}

/** The gRPC methods that Scalekit's SDKs call, as a thin layer over the REST operations. */
export function serveGrpc(services: ApiServices, all: Operation[], checkNetwork: (ctx: Context) => void): Middleware {
  const descriptors = loadDescriptors();
  const operations = new Map(all.map((operation) => [operation.name, operation]));

  return async (ctx) => {
    ctx.state.route = 'grpc';
    try {
      checkNetwork(ctx);
      const rpc = descriptors.methods.get(ctx.path);
      const method = rpc && METHODS[rpc.name];
      const operation = method && operations.get(method.operation);
      if (!rpc || !operation) throw unserved(ctx.path);

      const answer = await perform(services, ctx, operation, async () => {
        const sent = await readMessage(ctx, rpc.input);
        const request = method.adapt ? await method.adapt(sent, services.store.db) : sent;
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
