import type { JWTVerifyGetKey } from 'jose';
import { remoteKeys } from './remote-keys.js';
import { type AccessTokenClaims, checkScopes, verifyAccessToken } from './verify.js';

export interface ValidateOptions {
  /** The token must be meant for one of these: your resource's URI exactly as registered, or its id. */
  audience: string | string[];
  /** The token must have all of these. */
  requiredScopes?: string[];
  /** Your resource's `issuer`. Defaults to the environment variable POSTERN_ISSUER. */
  issuer?: string;
  /** Where to fetch the keys, if this server reaches Postern at another address than its clients do. */
  jwksUri?: string;
  /** Seconds for which an expired token is still accepted. Defaults to 0. */
  clockTolerance?: number;
}

// Public keys by URL, shared by all calls in this process.
const keySets = new Map<string, JWTVerifyGetKey>();

function keysAt(url: string): JWTVerifyGetKey {
  const keys = keySets.get(url) ?? remoteKeys(url);
  keySets.set(url, keys);
  return keys;
}

export function checkIssuer(issuer: string | undefined): string {
  if (issuer && /^https?:\/\//.test(issuer.trim())) return issuer.trim().replace(/\/$/, '');
  throw new TypeError('issuer must be the URL that `postern resources show` prints; pass it, or set POSTERN_ISSUER');
}

/**
 * Checks an access token's signature, type, issuer, audience, lifetime and scopes, and returns its claims.
 * Throws a TokenError if it must be refused.
 */
export async function validateToken(token: string, options: ValidateOptions): Promise<AccessTokenClaims> {
  const issuer = checkIssuer(options?.issuer ?? process.env.POSTERN_ISSUER);
  const audience = [options?.audience].flat();
  if (!audience.length || !audience.every((entry) => typeof entry === 'string' && entry)) {
    throw new TypeError("audience is required: without it, another resource's token would pass");
  }
  const keys = keysAt(options.jwksUri ?? new URL('/.well-known/jwks.json', issuer).href);
  const claims = await verifyAccessToken(token, keys, { issuer, audience, clockTolerance: options.clockTolerance });
  checkScopes(claims, [options.requiredScopes ?? []].flat());
  return claims;
}
