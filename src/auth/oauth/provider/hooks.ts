import { type Configuration, errors, interactionPolicy, type KoaContextWithOIDC } from 'oidc-provider';
import { Failure } from '../../../core/failure.js';
import { isPublic } from '../../../modules/clients/clients.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { checkNotWithdrawn } from '../../access/access.js';
import { checkMachine } from '../../access/machines.js';
import type { Authority } from '../../tokens/authority.js';
import { machineClaims, userClaims } from '../../tokens/claims.js';
import { assertGrantActive, checkKey, type Grant, grantRevoked } from '../../tokens/grants.js';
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
    // Else the provider would open a second interaction, which no flow owns.
    if (oidc.route === 'resume') throw new Failure('user_not_posted', 'nobody has signed in yet');
    return true;
  });
  return [new Prompt({ name: 'sign_in' }, check)];
}

/** A proof counts only at the issuer of a resource that has enabled DPoP, or for a grant that is bound already. */
async function confirmation({ issuer, provenKey }: Exchange, grant?: Grant): Promise<Pick<AccessTokenClaims, 'cnf'>> {
  const jkt = issuer.resource?.fields.enable_dpop || grant?.jkt ? await provenKey?.() : undefined;
  if (grant) checkKey(grant, jkt);
  return jkt ? { cnf: { jkt } } : {};
}

/** Where the provider's code and refresh grants meet our rules, in the order in which it calls them. */
export function grantHooks(authority: Authority): Configuration {
  const { db, keyring } = authority.store;
  return {
    loadExistingGrant: (ctx) => ctx.oidc.provider.Grant.find(ctx.oidc.result?.consent?.grantId ?? ''),

    async findAccount(ctx, accountId, source) {
      const exchange = exchangeOf(ctx);
      const grantId = source && 'grantId' in source ? source.grantId : ctx.oidc.result?.consent?.grantId;
      const activeGrant = await assertGrantActive(db, await grantOf(db, exchange, grantId));
      // A metadata document can add `none` at any time, which must not open the grants that its key protected.
      if (source && activeGrant.grant.isConfidential && isPublic(activeGrant.client.fields) && !exchange.keysOf) {
        throw new Failure(
          'invalid_grant',
          'this grant was made for a client that authenticates; send an assertion, or sign in again',
        );
      }
      const isRefresh = source?.kind === 'RefreshToken';
      if (!isRefresh)
        checkNotWithdrawn(activeGrant.client, activeGrant.grant.redirectUri, source && { error: 'invalid_grant' });
      exchange.activeGrant = activeGrant;
      // Worked out before the rotation, so that a refused scope does not use the token up.
      const scopes = isRefresh ? scopesOnRefresh(activeGrant, exchange.scope) : activeGrant.scopes;
      exchange.claims = Object.assign(
        userClaims(authority.base, activeGrant, scopes),
        source && (await confirmation(exchange, activeGrant.grant)),
      );
      return { accountId, claims: () => openidClaims(activeGrant.grant) };
    },

    // It runs after all of the provider's checks. We rotate, and tell the provider not to.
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

/** Runs behind the provider's client authentication. */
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

/** So does this one. */
export async function assertionGrant(ctx: KoaContextWithOIDC): Promise<void> {
  const exchange = exchangeOf(ctx);
  if (!exchange.client || !exchange.redeemAssertion) throw new Error('the provider ran a grant that no route began');
  exchange.claims = await exchange.redeemAssertion(exchange.client);
}
