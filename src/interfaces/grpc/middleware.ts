import type { Middleware } from 'koa';
import type { serveGrpc } from './serve.js';

/** Takes the requests that are gRPC. Most servers never get one, so the protobuf library is loaded by the first. */
export function grpcMiddleware(...parts: Parameters<typeof serveGrpc>): Middleware {
  let loading: Promise<Middleware> | undefined;
  return (ctx, next) => {
    if (ctx.method !== 'POST' || !/^application\/grpc(\+proto)?\s*(;|$)/i.test(ctx.get('content-type'))) return next();
    loading ??= import('./serve.js').then((module) => module.serveGrpc(...parts));
    return loading.then((serve) => serve(ctx, next));
  };
}
