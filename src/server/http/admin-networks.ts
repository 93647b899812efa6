import type { IncomingHttpHeaders } from 'node:http';
import type { Context, Middleware } from 'koa';
import { Failure } from '../../core/failure.js';
import { traceStep } from '../../platform/events/trace.js';
import { followHops, hopsIn, isProxied, isWithin, parseAddress } from '../../platform/http/addresses.js';
import type { Settings } from '../settings.js';

type Networks = Pick<Settings, 'adminNetworks' | 'trustProxy'>;

// The page of connected apps, the assets and the logo are users', and lie outside these.
const GUARDED_PATH = /^\/(api|dashboard)(\/|$)/;

const refused = (description: string, hint?: string): Failure =>
  new Failure('network_not_allowed', description, { hint });

/** Loopback gets no pass of its own, since behind a proxy on the same machine everyone comes from there. */
export function networkFault(
  peer: string,
  headers: IncomingHttpHeaders,
  { adminNetworks, trustProxy }: Networks,
): Failure | undefined {
  if (!adminNetworks) return undefined;
  const hops = hopsIn(String(headers['x-forwarded-for'] ?? ''));
  const { address, behind } = followHops(peer, hops, trustProxy);
  const isPeer = behind.length === hops.length;
  if (isPeer && isProxied(headers)) {
    return refused(
      'this request came through a proxy that does not vouch for its address, which POSTERN_ADMIN_NETWORKS needs',
      `put ${address} in POSTERN_TRUST_PROXY, and have that proxy set X-Forwarded-For`,
    );
  }
  // The nearest stranger may be one more proxy. What it says of its callers can refuse them, and never admit them.
  for (const hop of [address, ...behind.map(parseAddress)])
    if (!isWithin(hop, adminNetworks))
      return refused(`${hop ?? 'an unreadable address'} is not in POSTERN_ADMIN_NETWORKS`);
  return undefined;
}

export function checkNetwork(ctx: Context, networks: Networks): void {
  const fault = networkFault(ctx.socket.remoteAddress ?? '', ctx.headers, networks);
  if (!fault) return;
  traceStep(ctx, 'request');
  throw fault;
}

/** Stands before the REST API and the dashboard. */
export function guardAdminPaths(networks: Networks): Middleware {
  return (ctx, next) => {
    const [, area] = GUARDED_PATH.exec(ctx.path) ?? [];
    if (area === 'dashboard' && networks.adminNetworks) ctx.state.page = { isDashboard: true };
    if (area) checkNetwork(ctx, networks);
    return next();
  };
}
