import { createRemoteJWKSet, errors, type JWTVerifyGetKey } from 'jose';
import { TokenError } from './errors.js';

const REFRESH_INTERVAL = 600_000;
const MIN_FETCH_INTERVAL = 1000;

/**
 * Keys that are fetched once, again for an unknown `kid`, and every ten minutes in the background.
 * While Postern is down, the keys that were fetched last stay in use.
 */
export function remoteKeys(url: string): JWTVerifyGetKey {
  const keys = createRemoteJWKSet(new URL(url), { cacheMaxAge: Infinity, cooldownDuration: Infinity });
  let lastAttempt = 0;
  let pending: Promise<void> | undefined;

  // By waiting, a new key works at its first use, and made-up key ids cause at most one fetch a second.
  async function fetchSoon(): Promise<void> {
    const wait = Math.min(MIN_FETCH_INTERVAL, lastAttempt + MIN_FETCH_INTERVAL - Date.now());
    await new Promise((resolve) => setTimeout(resolve, Math.max(0, wait)));
    lastAttempt = Date.now();
    try {
      await keys.reload();
    } catch (cause) {
      throw new TokenError('temporarily_unavailable', `cannot fetch the signing keys from ${url}`, { cause });
    } finally {
      pending = undefined;
    }
  }
  function refetch(): Promise<void> {
    pending ??= fetchSoon();
    return pending;
  }

  return async (header, token) => {
    if (keys.fresh) {
      if (Date.now() - lastAttempt > REFRESH_INTERVAL) refetch().catch(() => undefined);
      try {
        return await keys(header, token);
      } catch (error) {
        if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      }
    }
    await refetch();
    return keys(header, token);
  };
}
