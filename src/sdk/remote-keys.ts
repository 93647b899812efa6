import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose';
import { TokenError } from './errors.js';

const REFRESH_INTERVAL = 600_000;
const MIN_FETCH_INTERVAL = 1000;

/**
 * Keys that are fetched once, again for an unknown `kid`, and every ten minutes in the background.
 * While Postern is down, the last ones fetched stay in use.
 */
export function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url), { cacheMaxAge: Infinity, cooldownDuration: MIN_FETCH_INTERVAL });
  let refreshed = Date.now();

  const find: JWTVerifyGetKey = async (header, token) => {
    const wasJustFetched = keys.coolingDown;
    try {
      return await keys(header, token);
    } catch (error) {
      if (!(wasJustFetched && error instanceof errors.JWKSNoMatchingKey)) throw error;
      // Waiting lets a new key work at its first use, and still lets made-up ids cause one fetch a second at most.
      await new Promise((resolve) => setTimeout(resolve, MIN_FETCH_INTERVAL + 10));
      return keys(header, token);
    }
  };

  return async (header, token) => {
    if (Date.now() - refreshed > REFRESH_INTERVAL) {
      refreshed = Date.now();
      keys.reload().catch(() => undefined);
    }
    try {
      return await find(header, token);
    } catch (cause) {
      if (cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys) throw cause;
      throw new TokenError('temporarily_unavailable', `cannot fetch the signing keys from ${url}`, { cause });
    }
  };
}
