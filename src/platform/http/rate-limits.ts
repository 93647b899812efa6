import type { Context } from 'koa';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { RateLimiterMemory, RateLimiterRes } from 'rate-limiter-flexible';
import { Failure } from '../../core/index.js';
import { callerAddress, type Network } from './addresses.js';
import { requestIdOf } from './request-id.js';

export interface LimitSettings {
  rateLimits: boolean;
  /** Registrations, and authorization requests, per address and minute. */
  requestsPerMinute: number;
  trustProxy: Network[];
}

export interface Limits {
  isEnabled: boolean;
  /** The caller's address, or its /64. */
  addressOf(ctx: Context): string;
  /** Counts one event for the caller's address, and throws `rate_limited` past the limit. */
  count(
    ctx: Context,
    what: 'registrations' | 'authorization requests' | 'failed client authentications',
    key?: string,
  ): Promise<void>;
}

export function createLimits(settings: LimitSettings, log: Logger): Limits {
  const perMinute = (points: number): RateLimiterMemory => new RateLimiterMemory({ points, duration: 60 });
  const limiters = {
    registrations: perMinute(settings.requestsPerMinute),
    'authorization requests': perMinute(settings.requestsPerMinute),
    'failed client authentications': perMinute(60),
  };
  let warned = false;
  // Every request with a body needs its address, and parsing one is slow.
  const known = new LRUCache<string, string>({ maxSize: 200_000, sizeCalculation: (_, key) => key.length });

  function readAddress(ctx: Context): string {
    const peer = ctx.socket.remoteAddress ?? '';
    const forwardedFor = ctx.get('x-forwarded-for');
    const key = `${peer} ${forwardedFor}`;
    const seen = known.get(key);
    if (seen) return seen;
    const address = callerAddress(peer, forwardedFor, settings.trustProxy);
    known.set(key, address);
    if (!warned && forwardedFor && address === callerAddress(peer, '', [])) {
      warned = true;
      log.warn(
        { request_id: requestIdOf(ctx), peer },
        'X-Forwarded-For is not believed, so all users of this proxy share one rate limit; set POSTERN_TRUST_PROXY',
      );
    }
    return address;
  }

  function addressOf(ctx: Context): string {
    ctx.state.address ??= readAddress(ctx);
    return ctx.state.address;
  }

  return {
    isEnabled: settings.rateLimits,
    addressOf,
    async count(ctx, what, key = '') {
      if (!settings.rateLimits) return;
      const limiter = limiters[what];
      try {
        await limiter.consume(`${addressOf(ctx)} ${key}`);
      } catch (refusal) {
        if (!(refusal instanceof RateLimiterRes)) throw refusal;
        throw new Failure('rate_limited', `over the limit of ${limiter.points} ${what} a minute from one address`, {
          headers: { 'Retry-After': String(Math.max(1, Math.ceil(refusal.msBeforeNext / 1000))) },
        });
      }
    },
  };
}
