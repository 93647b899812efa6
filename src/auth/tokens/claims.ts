import type { JWTPayload } from 'jose';
import { Failure, newId } from '../../core/index.js';
import { audienceOfClient } from '../../modules/clients/audience.js';
import { type Client, lifetimeOf } from '../../modules/clients/clients.js';
import { asTokenClaims } from '../../modules/clients/custom-claims.js';
import { audienceOf, issuerOf, type Resource } from '../../modules/resources/resources.js';
import { checkClientFits, fitsInToken } from '../../modules/resources/token-size.js';
import { displayName, type Identity } from '../../modules/users/identity.js';
import type { AccessTokenClaims } from '../../sdk/verify.js';
import type { Machine } from '../access/machines.js';
import type { ActiveGrant } from './grants.js';

// For verifiers whose clock is behind ours.
const NOT_BEFORE_SLACK = 30;

/** Seconds. An identity token must still be valid when it reaches the upstream. */
export const MIN_FORWARDED_LIFETIME = 30;

type Subject = Pick<AccessTokenClaims, 'iss' | 'sub' | 'aud' | 'client_id'> & Partial<AccessTokenClaims>;

function tokenIssuer(base: string, resource: Resource): string {
  return resource.fields.token_issuer === 'root' ? base : issuerOf(base, resource.id);
}

/** Modifies and returns `subject`. */
function addStandardClaims(subject: Subject, scopes: string[], lifetime: number): AccessTokenClaims {
  const iat = Math.floor(Date.now() / 1000);
  // Verifiers in the wild read either `scope` or `scopes`.
  const granted = { scope: scopes.join(' '), scopes };
  return Object.assign(subject, granted, { iat, nbf: iat - NOT_BEFORE_SLACK, exp: iat + lifetime, jti: newId('tkn') });
}

/** The claims whose size the customer controls. Groups are left out if they do not fit. All other claims must fit. */
export function identityClaims(
  base: string,
  { sub, externalSub, profile, organization }: Identity,
  resource: Resource,
  clientId: string,
  scopes: string[],
): Pick<AccessTokenClaims, 'sub' | 'aud' | 'client_id'> & Partial<AccessTokenClaims> {
  const claims = {
    sub,
    external_sub: externalSub,
    aud: audienceOf(base, resource),
    client_id: clientId,
    external_oid: organization?.externalId,
    email: profile.email,
    email_verified: profile.email_verified,
    name: displayName(profile),
    roles: profile.roles,
    custom_claims: profile.custom_attributes,
    groups: profile.groups,
  };
  if (fitsInToken(claims, scopes)) return claims;
  claims.groups = undefined;
  if (fitsInToken(claims, scopes)) return claims;
  throw new Failure(
    'claims_too_large',
    'custom_attributes, roles and name together would not fit in an access token of 7 KiB; post less of them',
    { error: 'invalid_grant' },
  );
}

export function userClaims(base: string, activeGrant: ActiveGrant, scopes: string[]): AccessTokenClaims {
  const { grant, resource, endTime } = activeGrant;
  const subject = {
    iss: tokenIssuer(base, resource),
    ...identityClaims(base, grant.identity, resource, grant.clientId, scopes),
    sid: grant.id,
    oid: grant.organizationId,
  };
  const secondsLeft = Math.ceil((endTime - Date.now()) / 1000);
  return addStandardClaims(subject, scopes, Math.max(1, Math.min(resource.fields.access_token_expiry, secondsLeft)));
}

/** A token's claims, with the roles and groups that its grant has now. */
export function withCurrentRoles(
  base: string,
  claims: AccessTokenClaims,
  { grant, resource }: ActiveGrant,
): AccessTokenClaims {
  const { roles, groups } = identityClaims(base, grant.identity, resource, grant.clientId, claims.scopes);
  return Object.assign({}, claims, { roles, groups });
}

/** What the gateway tells its upstream of a caller. */
export function forwardedClaims(
  iss: string,
  aud: string,
  caller: AccessTokenClaims,
  scopes: string[],
): JWTPayload & Record<'iat' | 'exp', number> {
  const secondsLeft = caller.exp - Math.floor(Date.now() / 1000);
  const lifetime = Math.min(Math.max(secondsLeft, MIN_FORWARDED_LIFETIME), 300);
  return Object.assign(addStandardClaims({ ...caller, iss, cnf: undefined }, scopes, lifetime), { aud });
}

/** The suffix of every `jti` of a client, so that a later client with the same id does not inherit its tokens. */
export function jtiSuffixOf(client: Client): string {
  return client.createTime.toString(36).slice(-6);
}

export function machineClaims(
  base: string,
  { client, organization, resource }: Machine,
  scopes: string[],
): AccessTokenClaims {
  const subject = Object.assign(asTokenClaims(client.fields.custom_claims), {
    iss: resource ? tokenIssuer(base, resource) : base,
    sub: client.id,
    aud: resource ? audienceOf(base, resource) : organization ? audienceOfClient(client) : [base],
    client_id: client.id,
    oid: organization?.id,
    external_oid: organization?.externalId,
  });
  // The owner's URI or external id may have become longer since the client was saved.
  checkClientFits(Object.assign({}, subject, { iss: undefined, oid: undefined }), scopes);
  const claims = addStandardClaims(subject, scopes, lifetimeOf(client, resource));
  return Object.assign(claims, { jti: claims.jti + jtiSuffixOf(client) });
}
