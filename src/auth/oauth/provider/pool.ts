import type { Context } from 'koa';
import { LRUCache } from 'lru-cache';
import type Provider from 'oidc-provider';
import { errors, type KoaContextWithOIDC } from 'oidc-provider';
import { Failure, REASONS, type Reason } from '../../../core/index.js';
import type { Authority } from '../../tokens/authority.js';
import type { Issuer } from '../issuers.js';
import { createProvider, resumeCookieName } from './create.js';
import { routesOf } from './undocumented.js';

/** Converts an OAuth error from oidc-provider to a Failure. Any other error is returned as it is. */
function fromProvider(error: unknown): unknown {
  if (!(error instanceof errors.OIDCProviderError) || !error.expose) return error;
  if (error instanceof errors.SessionNotFound)
    return new Failure('login_request_used', 'this sign-in is already finished, or began in another browser');
  const reason = Object.hasOwn(REASONS, error.error) ? (error.error as Reason) : 'invalid_request';
  return new Failure(reason, error.error_description ?? error.error, { error: error.error });
}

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

  /** Runs an authorization request, or its last step, through the issuer's Provider, and throws its OAuth errors as a Failure. */
  async run(ctx: Context, issuer: Issuer): Promise<KoaContextWithOIDC['oidc']> {
    // oidc-provider also routes by path, and accepts only one spelling of it.
    const { interaction } = ctx.params;
    ctx.path = `${issuer.url.slice(this.#authority.base.length)}/oauth/authorize${interaction ? `/${encodeURIComponent(interaction)}` : ''}`;
    await routesOf(this.get(issuer))(ctx, async () => {
      throw new Error(`the provider has no route for ${ctx.method} ${ctx.path}`);
    });

    // Of oidc-provider's cookies, we need only the cookie that binds the last redirect to the browser.
    const cookies = ctx.res.getHeader('set-cookie');
    const isNeeded = (cookie: string): boolean => cookie.startsWith(resumeCookieName(this.#authority.base));
    if (cookies) ctx.set('Set-Cookie', [cookies].flat().map(String).filter(isNeeded));

    if (ctx.state.providerError === undefined) return (ctx as KoaContextWithOIDC).oidc;
    ctx.remove('Location');
    throw fromProvider(ctx.state.providerError);
  }
}
