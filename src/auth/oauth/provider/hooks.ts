import { type Configuration, errors, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider';
import { Failure } from '../../../core/index.js';
import { isPublic } from '../../../modules/clients/clients.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { checkRedirectUri } from '../../access/access.js';
import { checkMachine } from '../../access/machines.js';
import type { Authority } from '../../tokens/authority.js';
import { machineClaims, userClaims } from '../../tokens/claims.js';
import { assertGrantActive, checkDpopKey, type Grant, grantRevoked } from '../../tokens/grants.js';
import { openidClaims } from '../../tokens/openid.js';
import { readRefreshToken, redeemRefreshToken } from '../../tokens/refresh-tokens.js';
import { scopesAmong, scopesOnRefresh } from '../tolerance/scopes.js';
import { checkTarget } from '../tolerance/target.js';
import { type Exchange, exchangeOf, grantOf } from './exchange.js';

/** Every authorization is one interaction, finished once with a user and a grant. */
export function signInPolicy(): interactionPolicy.Prompt[] {
  const { Prompt, Check } = interactionPolicy;
  const check = new Check('sign_in', 'the user must sign in', ({ oidc }) => {
    if (oidc.result?.login) return false;
    // Otherwise oidc-provider would open a second interaction, which no flow owns.
    if (oidc.route === 'resume') throw new Failure('user_not_posted', 'nobody has signed in yet');
    return true;
  });
  return [new Prompt({ name: 'sign_in' }, check)];
}

/** A DPoP proof is used only if the issuer's resource has enabled DPoP, or if the grant is already bound to a key. */
async function confirmation({ issuer, verifyDpop }: Exchange, grant?: Grant): Promise<Pick<AccessTokenClaims, 'cnf'>> {
  const jkt = issuer.resource?.fields.enable_dpop || grant?.jkt ? await verifyDpop?.() : undefined;
  if (grant) checkDpopKey(grant, jkt);
  return jkt ? { cnf: { jkt } } : {};
}

/** Applies our rules to oidc-provider's code and refresh grants. The hooks are in the order in which it calls them. */
export function grantHooks(authority: Authority): Configuration {
  const { db, keyring } = authority.store;
  return {
    loadExistingGrant: (ctx) => ctx.oidc.provider.Grant.find(ctx.oidc.result?.consent?.grantId ?? ''),

    async findAccount(ctx, accountId, source) {
      const exchange = exchangeOf(ctx);
      const grantId = source && 'grantId' in source ? source.grantId : ctx.oidc.result?.consent?.grantId;
      const activeGrant = await assertGrantActive(db, await grantOf(db, exchange, grantId));
      // A metadata document can add the method `none` at any time. Earlier grants must still require the client's key.
      if (source && activeGrant.grant.isConfidential && isPublic(activeGrant.client.fields) && !exchange.keysOf) {
        throw new Failure(
          'invalid_grant',
          'this grant was made for a client that authenticates; send an assertion, or sign in again',
        );
      }
      const isRefresh = source?.kind === 'RefreshToken';
      if (!isRefresh)
        checkRedirectUri(activeGrant.client, activeGrant.grant.redirectUri, source && { error: 'invalid_grant' });
      exchange.activeGrant = activeGrant;
      // Computed before the rotation, so that a rejected scope does not use the refresh token up.
      const scopes = isRefresh ? scopesOnRefresh(activeGrant, exchange.scope) : activeGrant.scopes;
      exchange.claims = Object.assign(
        userClaims(authority.base, activeGrant, scopes),
        source && (await confirmation(exchange, activeGrant.grant)),
      );
      return { accountId, claims: () => openidClaims(activeGrant.grant) };
    },

    // Runs after all of oidc-provider's checks. We rotate the token ourselves, and return false so that it does not.
    async rotateRefreshToken(ctx) {
      const exchange = exchangeOf(ctx);
      const presented = readRefreshToken(keyring, String(ctx.oidc.params?.refresh_token));
      if (!presented || !exchange.activeGrant) throw grantRevoked();
      exchange.refreshToken = await redeemRefreshToken(
        authority,
        exchange.activeGrant,
        presented.serial,
        exchange.claims?.cnf?.jkt,
      );
      return false;
    },

    issueRefreshToken: () => false,
    expiresWithSession: () => false,
  };
}

/** Runs after oidc-provider has authenticated the client. */
export function clientCredentialsGrant({ base, store }: Authority): (ctx: KoaContextWithOIDC) => Promise<void> {
  return async (ctx) => {
    const exchange = exchangeOf(ctx);
    const machine = await checkMachine(store.db, base, exchange.client);
    if (machine.client.fields.redirect_uris) throw new errors.UnauthorizedClient('this client needs a user');
    if (machine.resource) await checkTarget(store.db, base, machine.resource, exchange.targets ?? []);
    exchange.claims = Object.assign(
      machineClaims(base, machine, scopesAmong(machine.scopes, exchange.scope)),
      await confirmation(exchange),
    );
  };
}

/** Runs after oidc-provider has authenticated the client. */
export async function assertionGrant(ctx: KoaContextWithOIDC): Promise<void> {
  const exchange = exchangeOf(ctx);
  if (!exchange.client || !exchange.redeemAssertion) throw new Error('the provider ran a grant that no route began');
  exchange.claims = await exchange.redeemAssertion(exchange.client);
}
