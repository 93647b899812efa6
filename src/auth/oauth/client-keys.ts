import type { JWK } from 'jose';
import { Failure } from '../../core/index.js';
import type { ClientFields } from '../../modules/clients/clients.js';
import { usablePublicKeys } from '../../modules/clients/public-keys.js';
import { fetchJson } from '../../platform/outbound/guarded-fetch.js';
import { KeyCache } from '../../platform/outbound/key-cache.js';

/** Clients' public keys: their own `jwks`, or what their `jwks_uri` serves. */
export class ClientKeys {
  readonly #allowHosts: string[];
  readonly #cache = new KeyCache();

  constructor(allowHosts: string[]) {
    this.#allowHosts = allowHosts;
  }

  async of({ jwks, jwks_uri: uri, vouched = [] }: ClientFields, kid: string | undefined): Promise<JWK[]> {
    if (uri === undefined) return jwks?.keys ?? [];
    const isTrusted = vouched.includes(uri);
    return this.#cache.of(`${isTrusted} ${uri}`, kid, () => this.#fetch(uri, isTrusted));
  }

  async #fetch(uri: string, isTrusted: boolean): Promise<JWK[]> {
    try {
      const { json } = await fetchJson(uri, { isTrusted, allowHosts: this.#allowHosts });
      const keys = usablePublicKeys(json, 20);
      if (!keys.length) throw new Error('it serves no usable public key');
      return keys;
    } catch (error) {
      const hint = `${new URL(uri).origin}: ${(error as Error).message}`;
      throw new Failure('jwks_unavailable', "the client's keys cannot be fetched from its jwks_uri", {
        hint,
        cause: error,
      });
    }
  }
}
