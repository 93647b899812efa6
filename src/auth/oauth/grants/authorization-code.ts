import type { AuthorizationCode } from 'oidc-provider';
import { Failure } from '../../../core/index.js';
import { describeUriMismatch, storedRedirect } from '../../../modules/clients/redirect-uris.js';
import type { Params } from '../../../platform/http/index.js';
import { checkRedirectUri } from '../../access/access.js';
import { grantRevoked, loadGrant, revokeGrant } from '../../tokens/grants.js';
import { firstRefreshToken } from '../../tokens/refresh-tokens.js';
import type { Issuer } from '../issuers.js';
import { checkCodeVerifier } from '../provider/undocumented.js';
import type { OAuthServices } from '../services.js';
import { type GrantType, missingParameter, type TokenRequest } from './grant-type.js';
import {
  activeGrantFor,
  boundClaims,
  checkGrantTarget,
  checkSameClient,
  SAME_ISSUER_HINT,
  userMembers,
} from './user-tokens.js';

/** An expired code is found too, so that a late replay still revokes what the code gave. */
function findCode(
  { providers }: OAuthServices,
  issuer: Issuer,
  params: Params,
): Promise<AuthorizationCode | undefined> {
  return providers.get(issuer).AuthorizationCode.find(params.get('code') ?? '', { ignoreExpiration: true });
}

/** With PKCE the parameter is optional (OAuth 2.1 §10.2). If it is sent, it must match. */
function checkSameRedirect({ issuer, params }: TokenRequest, { redirectUri = '' }: AuthorizationCode): void {
  const sent = storedRedirect(issuer.url, params.get('redirect_uri') ?? redirectUri);
  if (sent === redirectUri) return;
  throw new Failure('invalid_grant', 'redirect_uri differs from the one in the authorization request', {
    hint: `${describeUriMismatch(sent, [redirectUri])} | the client must send the same one both times`,
  });
}

/** RFC 6749 §4.1.3 */
export const authorizationCode: GrantType = {
  name: 'authorization_code',
  event: 'token.exchange',
  isAllowedFor: ({ fields }) => fields.redirect_uris !== undefined,
  grantIdIn: async (services, issuer, params) => (await findCode(services, issuer, params))?.grantId,

  async issue(services, request) {
    const { db } = services.store;
    const { issuer, params } = request;
    if (!params.get('code')) missingParameter('code');
    const code = await findCode(services, issuer, params);
    if (!code) throw new Failure('invalid_grant', 'this code is unknown at this issuer', { hint: SAME_ISSUER_HINT });
    checkSameClient(request, code.clientId);

    const loaded = await loadGrant(db, code.grantId ?? '');
    const isRedeemed = loaded !== undefined && loaded.grant.serial > 0;
    if (code.isExpired && !isRedeemed)
      throw new Failure('invalid_grant', 'this code has expired', {
        hint: 'the client must redeem a code within five minutes',
      });
    if (!loaded) throw grantRevoked();
    const { grant } = loaded;
    await checkGrantTarget(services, request, grant);
    checkCodeVerifier(code, params.get('code_verifier'));
    checkSameRedirect(request, code);
    if (isRedeemed) {
      await revokeGrant(db, grant.id);
      throw new Failure('code_reused', 'this code has been used; any tokens that it gave are revoked');
    }

    const activeGrant = await activeGrantFor(services, request, loaded);
    checkRedirectUri(activeGrant.client, grant.redirectUri, { error: 'invalid_grant' });
    const claims = await boundClaims(services, request, activeGrant, activeGrant.scopes);
    return {
      claims,
      members: await userMembers(services, request, grant, claims, code.nonce),
      // Once the code is used up, another request with it revokes the grant. That must not begin before the answer.
      commit: async () => ({ refresh_token: await firstRefreshToken(services, activeGrant, claims.cnf?.jkt) }),
    };
  },
};
