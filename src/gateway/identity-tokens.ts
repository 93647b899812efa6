import type { Authority } from '../auth/tokens/authority.js';
import { forwardedClaims, MIN_FORWARDED_LIFETIME, withCurrentRoles } from '../auth/tokens/claims.js';
import { withoutQuery } from '../core/index.js';
import { issuerOf } from '../modules/resources/resources.js';
import { type AccessTokenClaims, IDENTITY_TOKEN_TYPE } from '../sdk/verify.js';
import type { Caller, GatewayResource } from './caller.js';

/** Seconds for which one identity token is sent with a caller's calls. Signing costs more than the rest of a call. */
const REUSE_PERIOD = 60;

interface Signed {
  /** Everything that the token depends on, apart from the caller's access token. */
  terms: string;
  reuseUntil: number;
  token: Promise<string>;
}

/** Signs the tokens that tell an upstream who is calling. The caller is still checked at every call. */
export class IdentityTokens {
  readonly #authority: Authority;
  /** By the claims of the caller's access token. An entry goes when the cache of verified tokens drops those claims. */
  readonly #signed = new WeakMap<AccessTokenClaims, Signed>();

  constructor(authority: Authority) {
    this.#authority = authority;
  }

  of({ id, fields }: GatewayResource, { claims: callerClaims, scopes, activeGrant }: Caller): Promise<string> {
    const { base, keys } = this.#authority;
    const { roles, groups } = activeGrant?.grant.identity.profile ?? {};
    const terms = JSON.stringify([keys.current.kid, id, fields.gateway.upstream_url, scopes, roles, groups]);
    const earlier = this.#signed.get(callerClaims);
    if (earlier?.terms === terms && Date.now() < earlier.reuseUntil) return earlier.token;

    const current = activeGrant ? withCurrentRoles(base, callerClaims, activeGrant) : callerClaims;
    const claims = forwardedClaims(issuerOf(base, id), withoutQuery(fields.gateway.upstream_url), current, scopes);
    const reuseUntil = 1000 * Math.min(claims.iat + REUSE_PERIOD, claims.exp - MIN_FORWARDED_LIFETIME);
    const token = keys.sign(claims, IDENTITY_TOKEN_TYPE);
    this.#signed.set(callerClaims, { terms, reuseUntil, token });
    return token;
  }
}
