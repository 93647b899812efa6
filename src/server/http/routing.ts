import type Router from '@koa/router';
import type { Middleware } from 'koa';
import compose from 'koa-compose';

const firstSegment = (path: string): string => path.split('/', 2)[1]?.toLowerCase() ?? '';

function segmentsOf({ stack }: Router): string[] {
  return stack.map(({ path }) => {
    const segment = firstSegment(typeof path === 'string' ? path : path.source.replaceAll('\\/', '/'));
    if (/^[\w.-]*$/.test(segment)) return segment;
    throw new Error(`the route ${path} must begin with a fixed segment`);
  });
}

/** Tries only the routers that have a route with the request's first path segment. A router tests all of its routes. */
export function routeAmong(routers: Router[]): Middleware {
  const bySegment = new Map<string, Middleware>();
  for (const segment of new Set(routers.flatMap(segmentsOf))) {
    const own = routers.filter((router) => segmentsOf(router).includes(segment));
    bySegment.set(segment, compose(own.map((router) => router.routes() as Middleware)));
  }
  return (ctx, next) => bySegment.get(firstSegment(ctx.path))?.(ctx, next) ?? next();
}
