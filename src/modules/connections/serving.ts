import { type SelectQueryBuilder, sql } from 'kysely';
import { invalid } from '../../core/index.js';
import { countOf } from '../../management/paging.js';
import { type Db, isNotDeleted, type Tables } from '../../platform/database/index.js';
import type { Gateway } from '../resources/gateway-fields.js';
import { storesDownstreamTokens } from '../resources/gateways.js';
import { type Connection, readConnection } from './connections.js';
import { type ConnectionType, LOGIN_TYPES } from './schemas.js';

// A resource uses the connections in its `connection_ids`, or the default connections if that list is empty.

/** Whether a resource with these `connection_ids` uses the connection. */
export function serves(ids: string[], { id, isDefault }: Pick<Connection, 'id' | 'isDefault'>): boolean {
  return ids.length ? ids.includes(id) : isDefault;
}

type ConnectionQuery = SelectQueryBuilder<Tables, 'connections', Tables['connections']>;
type Served = { connection_ids: string[]; gateway?: Gateway };

/** The connection types that provide an access token, which the gateway can forward. */
export const TOKEN_TYPES = ['oidc', 'oauth2'];

export function namedConnections(db: Db, ids: string[]): ConnectionQuery {
  const all = db.selectFrom('connections').selectAll();
  return ids.length ? all.where('id', 'in', ids) : all.where('is_default', '=', 1);
}

function enabledFor(db: Db, resource: Served): ConnectionQuery {
  const enabled = namedConnections(db, resource.connection_ids).where('disabled', '=', 0);
  // A connection of another type may have become a default since the resource was saved.
  return storesDownstreamTokens(resource) ? enabled.where('type', 'in', TOKEN_TYPES) : enabled;
}

export async function checkProvideTokens(db: Db, ids: string[]): Promise<void> {
  const other = await namedConnections(db, ids).where('type', 'not in', TOKEN_TYPES).executeTakeFirst();
  if (!other) return;
  throw invalid(
    'connection_ids',
    `must name only oidc and oauth2 connections for downstream_token, and ${ids.length ? '' : 'the default '}${other.id} is of the type ${other.type}`,
  );
}

/** A resource's login methods. There may be thousands of SSO connections, so `sso` is limited to two. */
export async function connectionsServing(
  db: Db,
  resource: Served,
): Promise<{ listed: Connection[]; sso: Connection[] }> {
  const someSso = db
    .selectFrom(enabledFor(db, resource).where('is_sso', '=', 1).limit(sql.lit(2)).as('sso'))
    .selectAll();
  const rows = await enabledFor(db, resource)
    .where('is_sso', '=', 0)
    .unionAll(someSso)
    .orderBy('create_time')
    .execute();
  const where = (isSso: number): Connection[] => rows.filter(({ is_sso }) => is_sso === isSso).map(readConnection);
  return { listed: where(0), sso: where(1) };
}

/** Whether anyone can sign in. A connection lets nobody in while its secret is refused or its organization is disabled. */
export async function hasLoginMethod(db: Db, resource: Served): Promise<boolean> {
  const isOrganizationDisabled = sql<boolean>`exists (select 1 from organizations where id = connections.organization_id and disabled = 1)`;
  return (
    (await countOf(
      enabledFor(db, resource).where('secret_refusal', 'is', null).where(sql<boolean>`not ${isOrganizationDisabled}`),
      1,
    )) > 0
  );
}

/** In `resource_connections`, this stands for every default connection. */
export const DEFAULTS = '';

export async function indexConnectionIds(trx: Db, resource_id: string, ids: string[]): Promise<void> {
  await trx.deleteFrom('resource_connections').where('resource_id', '=', resource_id).execute();
  const rows = (ids.length ? ids : [DEFAULTS]).map((connection_id) => ({ resource_id, connection_id }));
  await trx.insertInto('resource_connections').values(rows).execute();
}

/** Selects the ids of the resources that use the connection. */
export function resourcesServedBy(
  db: Db,
  { id, isDefault }: Pick<Connection, 'id' | 'isDefault'>,
): SelectQueryBuilder<Tables, 'resource_connections', { id: string }> {
  const ids = isDefault ? [id, DEFAULTS] : [id];
  return db.selectFrom('resource_connections').select('resource_id as id').where('connection_id', 'in', ids);
}

export async function ssoConnectionsOf(db: Db, resource: Served, organizationId: string): Promise<Connection[]> {
  const query = enabledFor(db, resource).where('is_sso', '=', 1).where('organization_id', '=', organizationId);
  return (await query.orderBy('create_time').execute()).map(readConnection);
}

/** `stored` ids may stay in the list, even if their connections have been deleted. */
export async function checkConnectionIds(db: Db, ids: string[], stored: string[] = []): Promise<void> {
  if (!ids.length) return;
  const live = db.selectFrom('connections').where(isNotDeleted('connections'));
  const rows = await live.select(['id', 'type']).where('id', 'in', ids).execute();
  const unknown = ids.find((id) => !stored.includes(id) && !rows.some((row) => row.id === id));
  if (unknown) throw invalid('connection_ids', `has ${unknown}, which is not a connection`);
  for (const [type, { onlyOne }] of Object.entries(LOGIN_TYPES)) {
    const { length } = rows.filter((row) => row.type === type);
    if (onlyOne && length > 1) throw invalid('connection_ids', `has ${length} of the type ${type}; ${onlyOne}`);
  }
}

/** The id of a default connection of this type, other than `exceptId`. */
export async function otherDefault(db: Db, type: ConnectionType, exceptId: string): Promise<string | undefined> {
  const defaults = db.selectFrom('connections').select('id').where('is_default', '=', 1).where('type', '=', type);
  return (await defaults.where('id', '!=', exceptId).limit(1).executeTakeFirst())?.id;
}
