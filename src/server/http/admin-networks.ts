import type { IncomingHttpHeaders } from 'node:http';
import type { Context, Middleware } from 'koa';
import { Failure } from '../../core/index.js';
import { traceStep } from '../../platform/events/trace.js';
import { followHops, hopsIn, isProxied, isWithin, parseAddress } from '../../platform/http/addresses.js';
import type { Settings } from '../settings.js';

type Networks = Pick<Settings, 'adminNetworks' | 'trustProxy'>;

// The connected-apps page, the assets and the logo are for users, so they are outside these paths.
const GUARDED_PATH = /^\/(api|dashboard)(\/|$)/;

const refused = (description: string, hint?: string): Failure =>
  new Failure('network_not_allowed', description, { hint });

/** Loopback is not trusted by default, because behind a proxy on the same machine every request comes from it. */
export function networkFailure(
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
  // The nearest untrusted hop may be another proxy. The addresses that it reports can only deny access, never grant it.
  for (const hop of [address, ...behind.map(parseAddress)])
    if (!isWithin(hop, adminNetworks))
      return refused(`${hop ?? 'an unreadable address'} is not in POSTERN_ADMIN_NETWORKS`);
  return undefined;
}

export function checkNetwork(ctx: Context, networks: Networks): void {
  const failure = networkFailure(ctx.socket.remoteAddress ?? '', ctx.headers, networks);
  if (!failure) return;
  traceStep(ctx, 'request');
  throw failure;
}

/** Restricts the REST API and the dashboard to the admin networks. */
export function guardAdminPaths(networks: Networks): Middleware {
  return (ctx, next) => {
    const [, area] = GUARDED_PATH.exec(ctx.path) ?? [];
    if (area === 'dashboard' && networks.adminNetworks) ctx.state.page = { isDashboard: true };
    if (area) checkNetwork(ctx, networks);
    return next();
  };
}
