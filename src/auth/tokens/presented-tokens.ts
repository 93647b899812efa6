import { Failure } from '../../core/index.js';
import { audienceOfClient } from '../../modules/clients/audience.js';
import { findClient } from '../../modules/clients/clients.js';
import { type Db, finder } from '../../platform/database/index.js';
import { TokenError } from '../../sdk/errors.js';
import type { AccessTokenClaims } from '../../sdk/verify.js';
import { checkMachine, type Machine } from '../access/machines.js';
import { type Authority, issuerUrl } from './authority.js';
import { jtiSuffixOf, withCurrentRoles } from './claims.js';
import { assertGrantActive, type Grant, loadGrant, revokeGrant } from './grants.js';
import { checkSerial, readRefreshToken, refreshExpiry } from './refresh-tokens.js';

/** An authentic token that was sent for introspection or revocation. */
export interface PresentedToken {
  clientId: string;
  /** The resource whose issuer the token belongs to. Undefined for the root issuer. */
  resourceId: string | undefined;
  /** The key of the one issuer at which a refresh token works. */
  issuer?: string;
  grant?: Grant;
  /** The introspection response. Throws a Failure if the token is no longer active. */
  describe(): Promise<object>;
  revoke(trx: Db): Promise<void>;
}

const findRevoked = finder('revoked_tokens', 'id', () => true);

/** Returns the client of a machine token. Throws if the token is no longer active. */
export async function checkMachineToken(
  { base, store, cache }: Authority,
  claims: AccessTokenClaims,
): Promise<Machine> {
  const machine = await checkMachine(cache, base, await cache.get(findClient, claims.client_id));
  const revoked = await findRevoked(store.db, claims.jti);
  if (revoked || !claims.jti.endsWith(jtiSuffixOf(machine.client))) {
    throw new Failure('invalid_token', 'the token has been revoked');
  }
  return machine;
}

function ofGrant(grant: Grant): Omit<PresentedToken, 'describe'> {
  // Revoking an access token also revokes its refresh token, as RFC 7009 §2.1 allows. Only the grant is stored.
  return { clientId: grant.clientId, resourceId: grant.resourceId, grant, revoke: (trx) => revokeGrant(trx, grant.id) };
}

async function presentedRefreshToken(authority: Authority, token: string): Promise<PresentedToken | undefined> {
  const { db, keyring } = authority.store;
  const read = readRefreshToken(keyring, token);
  const loaded = read && (await loadGrant(db, read.grantId));
  if (!loaded) return undefined;
  const { grant } = loaded;
  return {
    ...ofGrant(grant),
    issuer: grant.issuer,
    async describe() {
      const activeGrant = await assertGrantActive(authority.cache, loaded);
      const expiry = refreshExpiry(activeGrant, read.serial);
      if (Date.now() >= expiry || checkSerial(grant, read.serial, authority.refreshGrace) === 'reuse') {
        throw new Failure('invalid_grant', 'the refresh token has expired or was replaced');
      }
      // No `aud` and no `token_type`: a resource that checks either never takes this for an access token.
      return {
        token_use: 'refresh_token',
        iss: issuerUrl(authority.base, grant.issuer),
        sub: grant.identity.sub,
        client_id: grant.clientId,
        sid: grant.id,
        scope: activeGrant.scopes.join(' '),
        exp: Math.floor(expiry / 1000),
      };
    },
  };
}

/** The token's claims, with only the scopes that are still allowed. */
function describeAccess(claims: AccessTokenClaims, allowed: string[]): object {
  const scopes = claims.scopes.filter((scope) => allowed.includes(scope));
  return { ...claims, scope: scopes.join(' '), scopes, token_type: claims.cnf ? 'DPoP' : 'Bearer' };
}

async function presentedAccessToken(authority: Authority, token: string): Promise<PresentedToken | undefined> {
  const { db } = authority.store;
  const verified = await authority.keys.verify(token, {}).catch((error: unknown) => {
    if (!(error instanceof TokenError)) throw error;
  });
  const claims = verified?.claims;
  if (!claims || new URL(claims.iss).origin !== authority.base) return undefined;

  if (claims.sid === undefined) {
    return {
      clientId: claims.client_id,
      resourceId: (await authority.cache.get(findClient, claims.client_id))?.resourceId,
      async describe() {
        const { client, organization, scopes } = await checkMachineToken(authority, claims);
        const aud = organization ? claims.aud.filter((each) => audienceOfClient(client).includes(each)) : claims.aud;
        if (!aud.length) throw new Failure('invalid_token', "the client no longer has any of the token's audiences");
        // RFC 7662 §2.2 gives `username` a meaning, which a custom claim of that name must not take on.
        return { ...describeAccess(claims, scopes), aud, username: undefined };
      },
      async revoke(trx) {
        await trx
          .insertInto('revoked_tokens')
          .values({ id: claims.jti, expire_time: claims.exp * 1000 })
          .onConflict((conflict) => conflict.column('id').doNothing())
          .execute();
      },
    };
  }

  const loaded = await loadGrant(db, claims.sid);
  if (!loaded) return undefined;
  return {
    ...ofGrant(loaded.grant),
    async describe() {
      const activeGrant = await assertGrantActive(authority.cache, loaded);
      return describeAccess(withCurrentRoles(authority.base, claims, activeGrant), activeGrant.scopes);
    },
  };
}

export async function readPresentedToken(authority: Authority, token: string): Promise<PresentedToken | undefined> {
  return (await presentedRefreshToken(authority, token)) ?? presentedAccessToken(authority, token);
}
