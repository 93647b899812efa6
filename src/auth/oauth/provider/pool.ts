import type { Context } from 'koa';
import { LRUCache } from 'lru-cache';
import type Provider from 'oidc-provider';
import type { KoaContextWithOIDC } from 'oidc-provider';
import type { Authority } from '../../tokens/authority.js';
import type { Issuer } from '../issuers.js';
import { createProvider, resumeCookieName } from './create.js';
import type { Exchange } from './exchange.js';
import { fromProvider } from './failures.js';
import { routesOf } from './undocumented.js';

/** One Provider per issuer, built on first use. Each takes about 80 KB, so only the busiest are kept. */
export class ProviderPool {
  readonly #authority: Authority;
  readonly #providers: LRUCache<string, Provider> | undefined;

  /** With a size of 0, every request gets a new Provider. */
  constructor(authority: Authority, size: number) {
    this.#authority = authority;
    this.#providers = size ? new LRUCache({ max: size }) : undefined;
  }

  get(issuer: Issuer): Provider {
    // A Provider keeps the key that it was built with.
    const key = `${this.#authority.keys.current.kid} ${issuer.key}`;
    const provider = this.#providers?.get(key) ?? createProvider(this.#authority, issuer);
    this.#providers?.set(key, provider);
    return provider;
  }

  /** Runs the request through the issuer's Provider, and throws its OAuth errors as a Failure. */
  async run(ctx: Context, exchange: Exchange): Promise<KoaContextWithOIDC['oidc']> {
    ctx.state.exchange = exchange;
    await routesOf(this.get(exchange.issuer))(ctx, async () => {
      throw new Error(`the provider has no route for ${ctx.method} ${ctx.path}`);
    });

    // Of oidc-provider's cookies, we need only the cookie that binds the last redirect to the browser.
    const cookies = ctx.res.getHeader('set-cookie');
    const isNeeded = (cookie: string): boolean => cookie.startsWith(resumeCookieName(this.#authority.base));
    if (cookies) ctx.set('Set-Cookie', [cookies].flat().map(String).filter(isNeeded));

    const { oidc } = ctx as KoaContextWithOIDC;
    if (exchange.error === undefined) return oidc;
    ctx.remove('Location');
    ctx.remove('WWW-Authenticate');
    throw fromProvider(exchange, oidc?.params?.redirect_uri);
  }
}
