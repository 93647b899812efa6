import type { Middleware } from 'koa';
import type { serveGrpc } from './serve.js';

/** Handles gRPC requests. Most servers never get one, so the protobuf library is loaded on first use. */
export function grpcMiddleware(...parts: Parameters<typeof serveGrpc>): Middleware {
  let loading: Promise<Middleware> | undefined;
  return (ctx, next) => {
    if (ctx.method !== 'POST' || !/^application\/grpc(\+proto)?\s*(;|$)/i.test(ctx.get('content-type'))) return next();
    loading ??= import('./serve.js').then((module) => module.serveGrpc(...parts));
    return loading.then((serve) => serve(ctx, next));
  };
}
