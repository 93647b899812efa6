import { Failure } from '../../../core/index.js';
import { getResource } from '../../../modules/resources/resources.js';
import { addToTrace } from '../../../platform/events/trace.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { userClaims } from '../../tokens/claims.js';
import {
  type ActiveGrant,
  assertGrantActive,
  checkDpopKey,
  type Grant,
  type LoadedGrant,
  relatedIdsOf,
} from '../../tokens/grants.js';
import { issueIdToken } from '../provider/id-token.js';
import type { OAuthServices } from '../services.js';
import { checkTarget } from '../tolerance/target.js';
import type { TokenRequest } from './grant-type.js';

// The steps that a code and a refresh token have in common.

export const SAME_ISSUER_HINT = 'the client must use the token endpoint of the issuer that it signed in at';

export function checkSameClient({ client }: TokenRequest, ownerId: string | undefined): void {
  if (client.id === ownerId) return;
  throw new Failure('invalid_grant', 'this code or token was issued to another client', {
    hint: 'the client registered again and kept its old tokens, or two copies of it share storage',
  });
}

/** At the root issuer, only the grant says which resource the `resource` parameter must name. */
export async function checkGrantTarget(services: OAuthServices, { params }: TokenRequest, grant: Grant): Promise<void> {
  const { base, store, cache } = services;
  const targets = params.all('resource');
  if (targets.length) await checkTarget(store.db, base, await cache.get(getResource, grant.resourceId), targets);
}

export async function activeGrantFor(
  { cache }: OAuthServices,
  { hasProof }: TokenRequest,
  loaded: LoadedGrant,
): Promise<ActiveGrant> {
  const activeGrant = await assertGrantActive(cache, loaded);
  // A metadata document can add the method `none` at any time. Earlier grants must still require the client's key.
  if (hasProof || !loaded.grant.isConfidential) return activeGrant;
  throw new Failure(
    'invalid_grant',
    'this grant was made for a client that authenticates; send an assertion, or sign in again',
  );
}

/** A DPoP proof is used only if the issuer's resource has enabled DPoP, or if the grant is already bound to a key. */
export async function boundClaims(
  { base }: OAuthServices,
  { issuer, verifyDpop }: TokenRequest,
  activeGrant: ActiveGrant,
  scopes: string[],
): Promise<AccessTokenClaims> {
  const claims = userClaims(base, activeGrant, scopes);
  const jkt = issuer.resource?.fields.enable_dpop || activeGrant.grant.jkt ? await verifyDpop() : undefined;
  checkDpopKey(activeGrant.grant, jkt);
  if (jkt) claims.cnf = { jkt };
  return claims;
}

/** The members of a response for a user, apart from the access token and the refresh token. */
export async function userMembers(
  { providers }: OAuthServices,
  { issuer, client, trace }: TokenRequest,
  grant: Grant,
  { scopes }: AccessTokenClaims,
  nonce?: string,
): Promise<{ scope: string; id_token: string | undefined }> {
  addToTrace(trace, relatedIdsOf(grant));
  const { openidScopes } = grant;
  const id_token = openidScopes.includes('openid')
    ? await issueIdToken(providers.get(issuer), client, grant, nonce)
    : undefined;
  return { scope: [...new Set([...scopes, ...openidScopes])].join(' '), id_token };
}
