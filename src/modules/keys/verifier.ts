import { createLocalJWKSet, decodeProtectedHeader, type JWK, type JWTVerifyGetKey } from 'jose';
import { LRUCache } from 'lru-cache';
import { type AccessTokenClaims, type Expectations, verifyAccessToken } from '../../sdk/verify.js';

/** Characters of the tokens that are remembered: about ten thousand usual ones. */
const MAX_CACHED_CHARACTERS = 10_000_000;

/** Its signature and claims are in order. Whether it still stands is another question. */
export interface VerifiedToken {
  claims: AccessTokenClaims;
  /** The key that signed it. */
  kid: string | undefined;
}

/** Verifies a token once for as long as it lives. There is one for each set of keys, so it forgets when they change. */
export class Verifier {
  readonly #keys: JWTVerifyGetKey;
  readonly #passed = new LRUCache<string, VerifiedToken & { expected: string }>({
    maxSize: MAX_CACHED_CHARACTERS,
    sizeCalculation: (_, token) => token.length,
  });

  constructor(set: { keys: JWK[] }) {
    this.#keys = createLocalJWKSet(set);
  }

  async verify(token: string, expectations: Expectations): Promise<VerifiedToken> {
    const expected = JSON.stringify(expectations);
    const passed = this.#passed.get(token);
    if (passed?.expected === expected && Date.now() < passed.claims.exp * 1000) return passed;
    const claims = await verifyAccessToken(token, this.#keys, expectations);
    const verified = { claims, kid: decodeProtectedHeader(token).kid, expected };
    // A copy, since a part of a form would keep all of that in memory.
    this.#passed.set(Buffer.from(token, 'latin1').toString('latin1'), verified);
    return verified;
  }
}
