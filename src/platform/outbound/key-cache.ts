import type { JWK } from 'jose';
import { LRUCache } from 'lru-cache';

const LIFETIME = 300_000;
// Anyone can send an assertion with a made-up key id. Without this limit, each assertion would cause a JWKS request.
const MIN_FETCH_INTERVAL = 5000;

export const mayHaveSigned = (key: JWK, kid: string | undefined): boolean =>
  kid === undefined || key.kid === undefined || key.kid === kid;

/** Caches the public keys that clients and providers publish. */
export class KeyCache {
  readonly #good = new LRUCache<string, { time: number; keys: JWK[] }>({ max: 1000 });
  readonly #attempts = new LRUCache<string, { time: number; keys: Promise<JWK[]> }>({ max: 1000 });

  /** Fetches the keys again if they are stale, or if none matches `kid`. */
  async of(name: string, kid: string | undefined, fetchKeys: () => Promise<JWK[]>): Promise<JWK[]> {
    const good = this.#good.get(name);
    if (good && Date.now() - good.time < LIFETIME && good.keys.some((key) => mayHaveSigned(key, kid))) return good.keys;

    const latest = this.#attempts.get(name);
    if (latest && Date.now() - latest.time < MIN_FETCH_INTERVAL) return latest.keys;
    const attempt = { time: Date.now(), keys: fetchKeys() };
    this.#attempts.set(name, attempt);
    const keys = await attempt.keys;
    this.#good.set(name, { time: attempt.time, keys });
    return keys;
  }
}
