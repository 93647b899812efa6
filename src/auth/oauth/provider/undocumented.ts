import type { Context, Middleware } from 'koa';
import type Provider from 'oidc-provider';
import type { Adapter, AdapterPayload, Client } from 'oidc-provider';
import { isRegisteredRedirect } from '../../../modules/clients/redirect-uris.js';
import { verifySecret } from '../../../modules/clients/secrets.js';
import type { Store } from '../../../platform/database/index.js';
import { formDecoded } from '../tolerance/client-authentication.js';

// All code that relies on undocumented behaviour of oidc-provider is in this file. test/auth/oauth/library.test.js
// fails if any of that behaviour changes.

export const OWN_REDIRECT_URIS = 'postern_redirect_uris';

// Placeholders that pass the provider's checks of metadata. `overrideClientChecks` ignores them.
export const PLACEHOLDER_SECRET = { client_secret: 'only a hash is stored' };

export function redirectMetadata(uris: string[] | undefined): AdapterPayload {
  return { redirect_uris: uris ? ['https://postern.invalid/'] : [], [OWN_REDIRECT_URIS]: uris };
}

/** Our secrets are stored as hashes, and redirect URIs must follow the same rule at registration and authorization. */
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

/**
 * oidc-provider would validate each new client's metadata, and cache up to 200 clients for each issuer. Clients without
 * keys differ only in kind, id and redirect URIs, so it validates one prototype per kind, and all inherit from that
 * prototype. An inheriting object has no private fields and few own properties. Pairwise subjects, logout and PAR need
 * those, so they must stay off.
 */
export function shareClientModels(provider: Provider): void {
  const { find, adapter } = provider.Client as typeof provider.Client & { adapter: Adapter };
  const modelOf = (metadata: AdapterPayload): Promise<Client | undefined> =>
    find.call({ adapter: { find: () => metadata } }, String(metadata.client_id));
  const prototypes = new Map<string, Client | undefined>();

  provider.Client.find = async (id) => {
    const metadata = typeof id === 'string' && id ? await adapter.find(id) : undefined;
    if (!metadata) return undefined;
    if (metadata.jwks) return modelOf(metadata);
    const kind = `${metadata.token_endpoint_auth_method} ${metadata.grant_types}`;
    const prototype =
      prototypes.get(kind) ?? (await modelOf({ ...metadata, client_id: 'pattern', [OWN_REDIRECT_URIS]: undefined }));
    if (!prototype) throw new Error('the provider made no model of a client');
    prototypes.set(kind, prototype);
    const client = Object.create(prototype);
    client.clientId = metadata.client_id;
    client[OWN_REDIRECT_URIS] = metadata[OWN_REDIRECT_URIS];
    return client;
  };
}

/** A Provider is a Koa application whose one middleware is its router. */
export function routesOf(provider: Provider): Middleware {
  return provider.middleware[0] as Middleware;
}

/** Gives oidc-provider these parameters in place of the body and the Authorization header, which we have read. */
export function substituteBody(ctx: Context, params: Record<string, string | undefined>): void {
  Object.assign(ctx.request, { body: params });
  // Node clears this flag only one tick after the last byte was read.
  ctx.req.readable = false;
  Object.assign(ctx.req.headers, {
    authorization: undefined,
    'content-type': 'application/x-www-form-urlencoded',
    'content-length': ctx.get('content-length') || '0',
  });
}
