import { createLocalJWKSet, decodeProtectedHeader, type JWK, type JWTVerifyGetKey } from 'jose';
import { LRUCache } from 'lru-cache';
import { type AccessTokenClaims, type Expectations, verifyAccessToken } from '../../sdk/verify.js';

/** The total length of the cached tokens: about ten thousand typical tokens. */
const MAX_CACHED_CHARACTERS = 10_000_000;

/** A token whose signature and claims are valid. The token may still have been revoked. */
export interface VerifiedToken {
  claims: AccessTokenClaims;
  /** The id of the key that signed the token. */
  kid: string | undefined;
}

/** The end of the signature, which is much quicker to look up than a whole token. */
const keyOf = (token: string): string => token.slice(-40);

/** Caches each verified token until it expires. Each key set gets a new Verifier, so a key change clears the cache. */
export class Verifier {
  readonly #keys: JWTVerifyGetKey;
  readonly #passed = new LRUCache<string, VerifiedToken & { token: string; expected: string }>({
    maxSize: MAX_CACHED_CHARACTERS,
    sizeCalculation: ({ token }) => token.length,
  });

  constructor(set: { keys: JWK[] }) {
    this.#keys = createLocalJWKSet(set);
  }

  async verify(token: string, expectations: Expectations): Promise<VerifiedToken> {
    const expected = JSON.stringify(expectations);
    const passed = this.#passed.get(keyOf(token));
    if (passed?.token === token && passed.expected === expected && Date.now() < passed.claims.exp * 1000) return passed;
    const claims = await verifyAccessToken(token, this.#keys, expectations);
    // Copy the string, because a slice of a request body would keep the whole body in memory.
    const copy = Buffer.from(token, 'latin1').toString('latin1');
    const verified = { claims, kid: decodeProtectedHeader(token).kid, token: copy, expected };
    this.#passed.set(keyOf(copy), verified);
    return verified;
  }
}
