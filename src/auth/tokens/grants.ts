import { Failure } from '../../core/index.js';
import { effectiveGrantAge } from '../../modules/connections/connections.js';
import type { Parties } from '../../modules/consents/consents.js';
import { storesDownstreamTokens } from '../../modules/resources/gateways.js';
import type { Identity } from '../../modules/users/identity.js';
import type { ObjectReader } from '../../platform/cache.js';
import { jsonText } from '../../platform/database/dialect.js';
import { type Db, finder, inserter, queryFinder, type Tables } from '../../platform/database/index.js';
import type { RelatedIds } from '../../platform/events/trace.js';
import { type Access, type AccessUser, checkAccess } from '../access/access.js';
import { type ScopeLimits, scopeLimits } from '../access/scope-limits.js';

/** Seconds. */
export const CODE_LIFETIME = 300;

/** Set at sign-in. A later sign-in changes no earlier grant; only `:update_access` changes the user's rights in it. */
export interface GrantTerms extends Parties {
  connectionId: string;
  identity: Identity;
  /** What the user approved. */
  scopes: string[];
  openidScopes: string[];
  /** What the client asked for, which after a step-up is less than it got. */
  askedScopes: string[];
  /** True if the client had to authenticate when the grant was created. */
  isConfidential: boolean;
}

/** One authorization: a user's access through one client on one device. */
export interface Grant extends GrantTerms {
  id: string;
  /** The issuer at which its code and refresh tokens work. */
  issuer: string;
  createTime: number;
  lastUsedTime: number;
  /** When the row may be deleted. */
  expireTime: number;
  /** The serial of the current refresh token; 0 until the code has been redeemed. */
  serial: number;
  previousSerial: number;
  /** When the token with `previousSerial` was first redeemed. */
  previousRedeemTime: number;
  /** When each recently redeemed refresh token was redeemed. */
  redemptions: [serial: number, time: number][];
  /** Thumbprint of the DPoP key that the grant's code and refresh tokens are bound to. */
  jkt: string | undefined;
}

/** A grant with the other rows that each use of it needs. */
export interface LoadedGrant {
  grant: Grant;
  user: AccessUser;
  /** The user's tokens from their provider, if Postern holds any. */
  downstream: DownstreamTokensRow | undefined;
}

export type DownstreamTokensRow = Pick<Tables['downstream_grants'], 'id' | 'sealed_tokens'>;

export interface ActiveGrant extends Access, LoadedGrant {
  /** The grant's scopes that the user may still have. */
  scopes: string[];
  /** They also say what a step-up could add. */
  limits: ScopeLimits;
  /** When the grant reaches `max_grant_age`. */
  endTime: number;
}

/** A flow creates at most one grant and shares its id, so a token leads to the flow's events after a revocation too. */
export function flowIdOf(grantId: string): string {
  return grantId.replace(/^grt_/, 'flw_');
}

export function grantIdOf(flowId: string): string {
  return flowId.replace(/^flw_/, 'grt_');
}

export function relatedIdsOf(grant: Grant): RelatedIds {
  const { id, resourceId, clientId, userId, connectionId, organizationId } = grant;
  return { flowId: flowIdOf(id), resourceId, clientId, userId, connectionId, organizationId };
}

const insertGrant = inserter('grants');

interface Origin extends Record<'flowId' | 'consentId' | 'issuer', string> {
  jkt?: string;
  /** Seconds. Set for a grant that has no code, and whose one access token is issued at once. */
  tokenLifetime?: number;
}

export async function createGrant(
  db: Db,
  { flowId, consentId, issuer, jkt, tokenLifetime }: Origin,
  terms: GrantTerms,
): Promise<string> {
  const id = grantIdOf(flowId);
  const now = Date.now();
  await insertGrant(db, {
    id,
    create_time: now,
    consent_id: consentId,
    issuer,
    terms: JSON.stringify(terms),
    serial: tokenLifetime ? 1 : 0,
    previous_serial: 0,
    previous_redeem_time: 0,
    redemptions: '[]',
    key_thumbprint: jkt,
    last_used_time: now,
    expire_time: now + (tokenLifetime ?? CODE_LIFETIME) * 1000,
  });
  return id;
}

function readGrant(row: Tables['grants']): Grant {
  return Object.assign(JSON.parse(row.terms) as GrantTerms, {
    id: row.id,
    issuer: row.issuer,
    createTime: row.create_time,
    lastUsedTime: row.last_used_time,
    expireTime: row.expire_time,
    serial: row.serial,
    previousSerial: row.previous_serial,
    previousRedeemTime: row.previous_redeem_time,
    redemptions: JSON.parse(row.redemptions),
    jkt: row.key_thumbprint ?? undefined,
  });
}

export const findGrant = finder('grants', 'id', readGrant);
export const findDownstreamGrant = finder('downstream_grants', 'grant_id', (row) => row);

const findWithUser = queryFinder('grants', 'id', (db, matches) =>
  db
    .selectFrom('grants')
    // The grant's consent names the user too, but reading one more table costs more than reading the JSON.
    .innerJoin('users', (join) => join.on('users.id', '=', jsonText(db, 'terms', 'userId')))
    .leftJoin('downstream_grants', 'downstream_grants.grant_id', 'grants.id')
    .selectAll('grants')
    .select(['users.disabled', 'users.connection_id', 'users.fields', 'sealed_tokens'])
    .where(matches),
);

/** One query. Deleting a user deletes their grants, so a grant always has its user. */
export async function loadGrant(db: Db, id: string): Promise<LoadedGrant | undefined> {
  const row = await findWithUser(db, id);
  if (!row) return undefined;
  const { disabled, connection_id, fields, sealed_tokens } = row;
  const grant = readGrant(row);
  return {
    grant,
    user: { id: grant.userId, disabled: disabled === 1, connectionId: connection_id, fields: JSON.parse(fields) },
    downstream: sealed_tokens ? { id, sealed_tokens } : undefined,
  };
}

export async function revokeGrant(db: Db, id: string): Promise<void> {
  await db.deleteFrom('grants').where('id', '=', id).execute();
}

export function grantRevoked(): Failure {
  return new Failure('invalid_grant', 'the grant has been revoked; sign in again');
}

export function checkDpopKey(grant: Grant, jkt: string | undefined): void {
  if (!grant.jkt || grant.jkt === jkt) return;
  throw new Failure('invalid_grant', 'this grant is bound to a DPoP key; send a proof that is signed with it', {
    hint: 'the client lost or changed its key, or the token was stolen',
  });
}

export function noDownstreamGrant(hint?: string): Failure {
  return new Failure('no_grant', 'Postern holds no usable grant of this user at the provider; sign in again', { hint });
}

/** Seconds. A downstream grant needs no default limit: the provider ends it when the user leaves. */
function maxGrantAge({ resource, connection: { fields } }: Access): number {
  const ofConnection = storesDownstreamTokens(resource.fields) ? fields.max_grant_age : effectiveGrantAge(fields);
  return Math.min(resource.fields.max_grant_age ?? Infinity, ofConnection || Infinity);
}

/** Validates a grant against the current state of its user, client, resource, connection and organization. */
export async function assertGrantActive(objects: ObjectReader, loaded: LoadedGrant | undefined): Promise<ActiveGrant> {
  if (!loaded) throw grantRevoked();
  const { grant, user, downstream } = loaded;
  const access = await checkAccess(objects, grant, user, grant.identity.profile);
  const maxAge = maxGrantAge(access);
  const endTime = grant.createTime + maxAge * 1000;
  if (Date.now() >= endTime) {
    throw new Failure('grant_expired', `the grant is older than max_grant_age (${maxAge} s); sign in again`);
  }
  // Without a downstream grant our tokens are useless, and a client signs in again only when its refresh fails.
  if (storesDownstreamTokens(access.resource.fields) && !downstream) throw noDownstreamGrant();
  const limits = scopeLimits(access, grant.identity);
  return Object.assign(access, { grant, scopes: limits.apply(grant.scopes), limits, endTime, downstream });
}
