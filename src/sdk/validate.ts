import type { JWTVerifyGetKey } from 'jose';
import { checkBinding, type ProofRequest } from './dpop.js';
import { checkOptions } from './options.js';
import { remoteKeys } from './remote-keys.js';
import {
  type AccessTokenClaims,
  checkScopes,
  type Expectations,
  IDENTITY_TOKEN_TYPE,
  verifyAccessToken,
} from './verify.js';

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
  /** For a token that came as `Authorization: DPoP`. Without this, a token that is bound to a key is refused. */
  dpop?: ProofRequest;
}

export const CHECK_OPTIONS = ['audience', 'requiredScopes', 'issuer', 'jwksUri', 'clockTolerance'];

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

async function verify(token: string, options: ValidateOptions, typ?: Expectations['typ']): Promise<AccessTokenClaims> {
  checkOptions(options, [...CHECK_OPTIONS, 'dpop']);
  const issuer = checkIssuer(options?.issuer ?? process.env.POSTERN_ISSUER);
  const given = [options?.audience].flat();
  if (!given.length || !given.every((entry) => typeof entry === 'string' && entry)) {
    throw new TypeError("audience is required: without it, another resource's token would pass");
  }
  // The query of an upstream_url may hold a key, so the gateway leaves it out of the token.
  const audience = typ === IDENTITY_TOKEN_TYPE ? given.map((url) => url.replace(/\?.*/, '')) : given;
  const keys = keysAt(options.jwksUri ?? new URL('/.well-known/jwks.json', issuer).href);
  const claims = await verifyAccessToken(token, keys, {
    issuer,
    audience,
    typ,
    clockTolerance: options.clockTolerance,
  });
  await checkBinding(token, claims, options.dpop);
  checkScopes(claims, [options.requiredScopes ?? []].flat());
  return claims;
}

/**
 * Checks an access token's signature, type, issuer, audience, lifetime and scopes, and returns its claims.
 * Throws a TokenError if it must be refused.
 */
export function validateToken(token: string, options: ValidateOptions): Promise<AccessTokenClaims> {
  return verify(token, options);
}

/**
 * Like `validateToken`, for the token that the gateway sends to its upstream. `audience` is the gateway's
 * `upstream_url`, with or without the query.
 */
export function validateIdentityToken(
  token: string,
  options: Omit<ValidateOptions, 'dpop'>,
): Promise<AccessTokenClaims> {
  return verify(token, options, IDENTITY_TOKEN_TYPE);
}
