import type { Context, Middleware } from 'koa';
import type Provider from 'oidc-provider';
import type { AdapterPayload, Client } from 'oidc-provider';
import { verifySecret } from '../../directory/clients/secrets.js';
import { isRegisteredRedirect } from '../../directory/redirect-uris.js';
import type { Store } from '../../store/store.js';
import { formDecoded } from '../tolerance/client-proof.js';

// Everything that rests on more than oidc-provider's documentation promises is in this file.
// test/oauth/library.test.js fails if one of these stops working.

export const OWN_REDIRECT_URIS = 'postern_redirect_uris';

// Placeholders that pass the provider's checks of metadata. The two overrides below ignore them.
export const PLACEHOLDER_SECRET = { client_secret: 'only a hash is stored' };

export function redirectMetadata(uris: string[] | undefined): AdapterPayload {
  return { redirect_uris: uris ? ['https://postern.invalid/'] : [], [OWN_REDIRECT_URIS]: uris };
}

/** Secrets are stored hashed, and one rule for redirect URIs holds at registration and at authorization. */
export function overrideClientChecks(provider: Provider, store: Store): void {
  Object.assign(provider.Client.prototype, {
    compareClientSecret(this: Client, secret: string): Promise<boolean> {
      return verifySecret(store, this.clientId, secret, formDecoded(secret));
    },
    redirectUriAllowed(this: Client, uri: string): boolean {
      return isRegisteredRedirect((this[OWN_REDIRECT_URIS] as string[] | undefined) ?? [], uri);
    },
  });
}

/** A Provider is a Koa application whose one middleware is its router. */
export function routesOf(provider: Provider): Middleware {
  return provider.middleware[0] as Middleware;
}

/** Hands over parameters in place of the body and the Authorization header, which we have read. */
export function substituteBody(ctx: Context, params: Record<string, string | undefined>): void {
  Object.assign(ctx.request, { body: params });
  // Node says so only a tick after the last byte was read.
  ctx.req.readable = false;
  Object.assign(ctx.req.headers, {
    authorization: undefined,
    'content-type': 'application/x-www-form-urlencoded',
    'content-length': ctx.get('content-length') || '0',
  });
}
