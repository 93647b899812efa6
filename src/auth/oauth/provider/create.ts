import type { EventEmitter } from 'node:events';
import Provider, { type Grant, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider';
import { Failure } from '../../../core/index.js';
import { findClient } from '../../../modules/clients/clients.js';
import { addToTrace, traceOf } from '../../../platform/events/trace.js';
import { checkRedirectUri } from '../../access/access.js';
import type { Authority } from '../../tokens/authority.js';
import { assertGrantActive, CODE_LIFETIME, loadGrant, relatedIdsOf } from '../../tokens/grants.js';
import { OPENID_CLAIMS } from '../../tokens/openid.js';
import { type Issuer, isClientOf } from '../issuers.js';
import { createAdapter } from './records.js';
import { BASE_CLIENT, useOwnClients } from './undocumented.js';

/** Seconds. It covers the wait for the login and then the wait for consent. */
const INTERACTION_LIFETIME = 1800;

export function resumeCookieName(base: string): string {
  return `${base.startsWith('https:') ? '__Secure-' : ''}postern_resume`;
}

/** Every authorization is one interaction, finished once with a user and a grant. */
function signInPolicy(): interactionPolicy.Prompt[] {
  const { Prompt, Check } = interactionPolicy;
  const check = new Check('sign_in', 'the user must sign in', ({ oidc }) => {
    if (oidc.result?.login) return false;
    // Otherwise oidc-provider would open a second interaction, which no flow owns.
    if (oidc.route === 'resume') throw new Failure('user_not_posted', 'nobody has signed in yet');
    return true;
  });
  return [new Prompt({ name: 'sign_in' }, check)];
}

/** The last check before a code is issued. The resource's scopes stay on our grant: the provider knows only OpenID's. */
async function grantForCode({ store, cache }: Authority, ctx: KoaContextWithOIDC): Promise<Grant> {
  const { provider, result, account, session, entities, params = {} } = ctx.oidc;
  const { grant, client } = await assertGrantActive(cache, await loadGrant(store.db, result?.consent?.grantId ?? ''));
  addToTrace(traceOf(ctx), relatedIdsOf(grant));
  checkRedirectUri(client, grant.redirectUri);
  // A session lasts only for its interaction. With the same id, the code tells the adapter which row to replace.
  Object.assign(session ?? {}, { uid: entities.Interaction?.uid });
  // A step-up may have added scopes. Every grant gets refresh tokens, whether or not the client asked for them.
  const scope = [...new Set(['offline_access', ...grant.openidScopes])].join(' ');
  params.scope = scope;
  const model = new provider.Grant({ accountId: account?.accountId, clientId: grant.clientId });
  model.addOIDCScope(scope);
  return Object.assign(model, { jti: grant.id });
}

/** A Provider serves authorization requests, and makes codes and ID tokens. It does not depend on a resource's settings. */
export function createProvider(authority: Authority, issuer: Issuer): Provider {
  const { base, store, cache, keys } = authority;
  const off = { enabled: false };

  const provider = new Provider(issuer.url, {
    adapter: createAdapter(store, issuer.key),
    clients: [BASE_CLIENT],
    jwks: { keys: [keys.current] },
    cookies: { keys: [store.keyring.hash('cookies', '')], names: { resume: resumeCookieName(base) } },
    routes: { authorization: `${issuer.url.slice(base.length)}/oauth/authorize` },
    features: {
      devInteractions: off,
      dPoP: off,
      pushedAuthorizationRequests: off,
      resourceIndicators: off,
      rpInitiatedLogout: off,
      userinfo: off,
    },
    responseTypes: ['code'],
    pkce: { required: () => true },
    clientDefaults: { id_token_signed_response_alg: keys.alg },
    enabledJWA: { idTokenSigningAlgValues: [keys.alg] },
    claims: OPENID_CLAIMS,
    interactions: { policy: signInPolicy(), url: () => '/login' },
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    loadExistingGrant: (ctx) => grantForCode(authority, ctx),
    expiresWithSession: () => false,
    // No session is stored.
    ttl: { AuthorizationCode: CODE_LIFETIME, Interaction: INTERACTION_LIFETIME, IdToken: 3600, Session: 1 },
    // Error responses are made outside oidc-provider.
    renderError: () => undefined,
    fetch: () => Promise.reject(new Error('the provider makes no outbound requests')),
  });

  useOwnClients(provider, async (id) => {
    const client = await cache.get(findClient, id);
    return client && !client.disabled && isClientOf(issuer, client) ? client : undefined;
  });
  for (const event of ['authorization.error', 'server_error']) {
    (provider as EventEmitter).on(event, (ctx: KoaContextWithOIDC, error: unknown) => {
      ctx.state.providerError = error;
    });
  }
  return provider;
}
