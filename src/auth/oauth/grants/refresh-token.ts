import { Failure } from '../../../core/index.js';
import { loadGrant } from '../../tokens/grants.js';
import { readRefreshToken, redeemRefreshToken } from '../../tokens/refresh-tokens.js';
import { scopesOnRefresh } from '../tolerance/scopes.js';
import { type GrantType, missingParameter } from './grant-type.js';
import {
  activeGrantFor,
  boundClaims,
  checkGrantTarget,
  checkSameClient,
  SAME_ISSUER_HINT,
  userMembers,
} from './user-tokens.js';

/** RFC 6749 §6 */
export const refreshToken: GrantType = {
  name: 'refresh_token',
  event: 'token.refresh',
  isAllowedFor: ({ fields }) => fields.redirect_uris !== undefined,
  grantIdIn: async ({ store }, _issuer, params) =>
    readRefreshToken(store.keyring, params.get('refresh_token') ?? '')?.grantId,

  async issue(services, request) {
    const { db, keyring } = services.store;
    const { issuer, params } = request;
    const presented = readRefreshToken(keyring, params.get('refresh_token') ?? missingParameter('refresh_token'));
    const loaded = presented && (await loadGrant(db, presented.grantId));
    if (!presented || loaded?.grant.issuer !== issuer.key) {
      throw new Failure(
        'invalid_grant',
        'this refresh token is unknown at this issuer, or its grant has been revoked',
        {
          hint: `${SAME_ISSUER_HINT}, and send the token whole`,
        },
      );
    }
    const { grant } = loaded;
    checkSameClient(request, grant.clientId);
    await checkGrantTarget(services, request, grant);

    const activeGrant = await activeGrantFor(services, request, loaded);
    const scopes = scopesOnRefresh(activeGrant, params.all('scope').join(' '));
    const claims = await boundClaims(services, request, activeGrant, scopes);
    // The rotation comes after every check, so that a refused request does not use the token up.
    const refresh_token = await redeemRefreshToken(services, activeGrant, presented.serial, claims.cnf?.jkt);
    return { claims, members: Object.assign(await userMembers(services, request, grant, claims), { refresh_token }) };
  },
};
