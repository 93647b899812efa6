import type Router from '@koa/router';
import type { Middleware } from 'koa';
import compose from 'koa-compose';

type Layer = Router['stack'][number];

function firstSegment(path: string): string {
  const end = path.indexOf('/', 1);
  return path.slice(1, end < 0 ? undefined : end).toLowerCase();
}

function segmentOf({ path }: Layer): string {
  const segment = firstSegment(typeof path === 'string' ? path : path.source.replaceAll('\\/', '/').replace(/^\^/, ''));
  if (/^[\w.-]*$/.test(segment)) return segment;
  throw new Error(`the route ${path} must begin with a fixed segment`);
}

export interface Routing {
  /** Runs the first route that matches, and sets `ctx.state.route` to its pattern. */
  dispatch: Middleware;
  /** The methods that any route has for this path. */
  methodsAt(path: string): string[];
}

/** A router's own middleware would test all of its routes and compose their handlers again for each request. */
export function routeAmong(routers: Router[]): Routing {
  const bySegment = new Map<string, { layer: Layer; pattern: string; handle: Middleware }[]>();
  for (const layer of routers.flatMap(({ stack }) => stack)) {
    const route = {
      layer,
      pattern: String(layer.path).replaceAll('\\:', ':'),
      handle: compose(layer.stack as Middleware[]),
    };
    bySegment.set(segmentOf(layer), [...(bySegment.get(segmentOf(layer)) ?? []), route]);
  }
  const candidates = (path: string): NonNullable<ReturnType<typeof bySegment.get>> =>
    bySegment.get(firstSegment(path)) ?? [];

  return {
    dispatch(ctx, next) {
      const { method, path } = ctx.request;
      const route = candidates(path).find(({ layer }) => layer.methods.includes(method) && layer.match(path));
      if (!route) return next();
      ctx.state.route = route.pattern;
      ctx.captures = route.layer.captures(path);
      ctx.params = route.layer.params(path, ctx.captures);
      return route.handle(ctx, next);
    },
    methodsAt: (path) => [
      ...new Set(candidates(path).flatMap(({ layer }) => (layer.match(path) ? layer.methods : []))),
    ],
  };
}
