import type { EventEmitter } from 'node:events';
import Provider, { type KoaContextWithOIDC } from 'oidc-provider';
import { ASSERTION_ALGS } from '../../../modules/clients/public-keys.js';
import type { Authority } from '../../tokens/authority.js';
import { CODE_LIFETIME } from '../../tokens/grants.js';
import { OPENID_CLAIMS } from '../../tokens/openid.js';
import type { Issuer } from '../issuers.js';
import { AUTH_METHODS, JWT_BEARER } from '../supported.js';
import { createAdapter } from './adapter.js';
import { exchangeOf, INDICATOR, RESOURCE_SERVER } from './exchange.js';
import { assertionGrant, clientCredentialsGrant, grantHooks, signInPolicy } from './hooks.js';
import { OWN_REDIRECT_URIS, overrideClientChecks, shareClientModels } from './undocumented.js';

/** Seconds. It covers the wait for the login and then the wait for consent. */
const INTERACTION_LIFETIME = 1800;

const ERROR_EVENTS = ['authorization.error', 'grant.error', 'revocation.error', 'introspection.error', 'server_error'];

export function resumeCookieName(base: string): string {
  return `${base.startsWith('https:') ? '__Secure-' : ''}postern_resume`;
}

/** Nothing here depends on the resource's settings, because the hooks read the settings on each request. */
export function createProvider(authority: Authority, { key, url }: Issuer): Provider {
  const { base, store, keys } = authority;
  const path = `${url.slice(base.length)}/oauth`;
  const off = { enabled: false };

  const provider = new Provider(url, {
    ...grantHooks(authority),
    adapter: createAdapter(authority, key),
    jwks: { keys: [keys.current] },
    cookies: { keys: [store.keyring.hash('cookies', '')], names: { resume: resumeCookieName(base) } },
    routes: {
      authorization: `${path}/authorize`,
      token: `${path}/token`,
      revocation: `${path}/revoke`,
      introspection: `${path}/introspect`,
    },
    features: {
      devInteractions: off,
      dPoP: off,
      pushedAuthorizationRequests: off,
      rpInitiatedLogout: off,
      userinfo: off,
      // These two endpoints only authenticate the client. We build the response, since oidc-provider rejects JWTs.
      introspection: { enabled: true, allowedPolicy: () => false },
      revocation: { enabled: true, allowedPolicy: () => false },
      resourceIndicators: {
        enabled: true,
        defaultResource: () => INDICATOR,
        useGrantedResource: () => true,
        getResourceServerInfo: () => RESOURCE_SERVER,
      },
    },
    responseTypes: ['code'],
    pkce: { required: () => true },
    clientAuthMethods: AUTH_METHODS,
    clientDefaults: { id_token_signed_response_alg: keys.alg },
    enabledJWA: { clientAuthSigningAlgValues: ASSERTION_ALGS, idTokenSigningAlgValues: [keys.alg] },
    extraClientMetadata: { properties: [OWN_REDIRECT_URIS], validator: () => undefined },
    claims: OPENID_CLAIMS,
    conformIdTokenClaims: false,
    interactions: { policy: signInPolicy(), url: () => '/login' },
    // An access token's real lifetime is in its claims, and no session is stored.
    ttl: {
      AuthorizationCode: CODE_LIFETIME,
      Interaction: INTERACTION_LIFETIME,
      IdToken: 3600,
      AccessToken: 1,
      Session: 1,
    },
    // CORS headers and error responses are set outside oidc-provider.
    clientBasedCORS: () => true,
    renderError: () => undefined,
    fetch: () => Promise.reject(new Error('the provider makes no outbound requests')),
  });

  overrideClientChecks(provider, store);
  shareClientModels(provider);
  provider.registerGrantType('client_credentials', clientCredentialsGrant(authority));
  provider.registerGrantType(JWT_BEARER, assertionGrant);
  for (const event of ERROR_EVENTS) {
    (provider as EventEmitter).on(event, (ctx: KoaContextWithOIDC, error: unknown) => {
      exchangeOf(ctx).error = error;
    });
  }
  return provider;
}
