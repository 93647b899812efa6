import type { SelectQueryBuilder } from 'kysely';
import type { JsonObject } from '../../http/input.js';
import type { Idp } from '../../providers/saml-metadata.js';
import type { TokenSettings } from '../../providers/user-tokens.js';
import { digestOf } from '../../store/digest.js';
import { finder } from '../../store/prepared.js';
import type { Store } from '../../store/store.js';
import type { Db, Tables } from '../../store/tables.js';
import { invalid, parse, text } from '../fields.js';
import { type Gateway, holdsDownstream } from '../gateways.js';
import { found, fromRow, type Noun } from '../nouns.js';
import { type Page, readPage } from '../paging.js';
import { matching, searchQuery } from '../search.js';
import type { ConnectionType, Draft } from './schemas.js';

/** What has a column of its own, is sealed, or is kept only in the form in which it was read. */
type Unstored = 'disabled' | 'default' | 'organization_id' | 'client_secret' | 'idp_metadata_xml';
type Settled = {
  oidc: { scopes: string[] };
  oauth2: { scopes: string[] };
  saml: { idp: Idp & { fetchTime: number } };
  bridge: unknown;
  password: unknown;
};

export type ConnectionFields<Type extends ConnectionType = ConnectionType> = {
  [Each in Type]: Omit<Draft<Each>, Unstored> & Settled[Each];
}[Type];

export interface Connection<Type extends ConnectionType = ConnectionType> extends Noun<ConnectionFields<Type>> {
  isDefault: boolean;
  organizationId: string | undefined;
  sealedSecret: string | undefined;
}

export type ExternalType = 'oidc' | 'oauth2' | 'saml';

export const connectionQuery = searchQuery.extend({ organization_id: text(128).optional(), type: text(20).optional() });

const CALLBACKS = { bridge: 'partner:callback', oidc: 'callback', oauth2: 'callback', saml: 'acs' };

export function isOfType<Type extends ConnectionType>(
  connection: Connection | undefined,
  ...types: Type[]
): connection is Connection & Connection<Type> {
  return types.some((type) => connection?.fields.type === type);
}

export function isExternalType(type: ConnectionType): type is ExternalType {
  return type === 'oidc' || type === 'oauth2' || type === 'saml';
}

export function isExternal(connection: Connection): connection is Connection & Connection<ExternalType> {
  return isExternalType(connection.fields.type);
}

/** An organization's identity provider. */
export function isSso(connection: Connection): boolean {
  return connection.organizationId !== undefined && isExternal(connection);
}

export function connectionUrl(base: string, id: string, endpoint: string): string {
  return `${base}/sso/v1/connections/${id}/${endpoint}`;
}

export function callbackUrl(base: string, id: string, type: keyof typeof CALLBACKS): string {
  return connectionUrl(base, id, CALLBACKS[type]);
}

/** Operators and providers write an issuer with and without its last slash. */
export const issuerKey = (issuer: string): string => digestOf(issuer.replace(/\/$/, ''));

export const placeOfSecret = (id: string): string => `connections ${id}`;

export function secretOf({ keyring }: Store, { id, sealedSecret = '' }: Connection): Promise<string> {
  return keyring.unseal(placeOfSecret(id), sealedSecret);
}

/** What it takes to ask a connection's provider for tokens. */
export async function tokenSettingsOf(store: Store, connection: Connection): Promise<TokenSettings> {
  if (!isOfType(connection, 'oidc', 'oauth2')) throw new Error(`the connection ${connection.id} gives no tokens`);
  return { ...connection.fields, client_secret: await secretOf(store, connection) };
}

export function readConnection(row: Tables['connections']): Connection {
  return Object.assign(fromRow<ConnectionFields>(row), {
    isDefault: row.is_default === 1,
    organizationId: row.organization_id ?? undefined,
    sealedSecret: row.sealed_secret ?? undefined,
  });
}

export const findConnection = finder('connections', 'id', readConnection);

export async function getConnection(db: Db, id: string): Promise<Connection> {
  return found(await findConnection(db, id), 'connection', id);
}

export function listConnections(db: Db, input: JsonObject): Promise<Page<Connection>> {
  const { organization_id, type, ...page } = parse(connectionQuery, input);
  let query = matching(db.selectFrom('connections').selectAll(), page.search);
  if (organization_id) query = query.where('organization_id', '=', organization_id);
  if (type) query = query.where('type', '=', type);
  return readPage(query, page, readConnection);
}

/** Whether a resource with these `connection_ids` uses the connection. */
export function serves(ids: string[], { id, isDefault }: Connection): boolean {
  return ids.length ? ids.includes(id) : isDefault;
}

type Query = SelectQueryBuilder<Tables, 'connections', Tables['connections']>;
type Served = { connection_ids: string[]; gateway?: Gateway };

/** The types that give an access token, which the gateway can pass on. */
const TOKEN_TYPES = ['oidc', 'oauth2'];

function named(db: Db, ids: string[]): Query {
  const all = db.selectFrom('connections').selectAll();
  return ids.length ? all.where('id', 'in', ids) : all.where('is_default', '=', 1);
}

function enabledFor(db: Db, resource: Served): Query {
  const enabled = named(db, resource.connection_ids).where('disabled', '=', 0);
  // A connection of another type may have become a default since the resource was saved.
  return holdsDownstream(resource) ? enabled.where('type', 'in', TOKEN_TYPES) : enabled;
}

export async function checkGiveTokens(db: Db, ids: string[]): Promise<void> {
  const other = await named(db, ids).where('type', 'not in', TOKEN_TYPES).executeTakeFirst();
  if (!other) return;
  throw invalid(
    `connection_ids must name only oidc and oauth2 connections for downstream_token, and ${ids.length ? '' : 'the default '}${other.id} is of the type ${other.type}`,
  );
}

/** A resource's ways to sign in. There may be thousands of organizations' providers, so `sso` has two at most. */
export async function waysIn(db: Db, resource: Served): Promise<{ listed: Connection[]; sso: Connection[] }> {
  const listed = await enabledFor(db, resource).where('is_sso', '=', 0).orderBy('create_time').execute();
  const sso = await enabledFor(db, resource).where('is_sso', '=', 1).limit(2).execute();
  return { listed: listed.map(readConnection), sso: sso.map(readConnection) };
}

export async function ssoConnectionsOf(db: Db, resource: Served, organizationId: string): Promise<Connection[]> {
  const query = enabledFor(db, resource).where('is_sso', '=', 1).where('organization_id', '=', organizationId);
  return (await query.orderBy('create_time').execute()).map(readConnection);
}

/** The connections to this OpenID provider. */
export async function connectionsAt(db: Db, issuer: string): Promise<Connection<'oidc'>[]> {
  const rows = await db.selectFrom('connections').selectAll().where('issuer_key', '=', issuerKey(issuer)).execute();
  return rows.map(readConnection).filter((connection) => isOfType(connection, 'oidc'));
}

/** The types of which a resource has one at most, and why. */
export const ONLY_ONE: Partial<Record<string, string>> = {
  bridge: 'a resource has at most one bridge, since two could post the same sub',
  password: 'a resource has at most one password connection, since two could have the same address',
};

export async function checkConnectionIds(db: Db, ids: string[]): Promise<void> {
  if (!ids.length) return;
  const rows = await db.selectFrom('connections').select(['id', 'type']).where('id', 'in', ids).execute();
  const unknown = ids.find((id) => !rows.some((row) => row.id === id));
  if (unknown) throw invalid(`connection_ids has ${unknown}, which is not a connection`);
  for (const [type, rule] of Object.entries(ONLY_ONE)) {
    const { length } = rows.filter((row) => row.type === type);
    if (length > 1) throw invalid(`connection_ids has ${length} of the type ${type}; ${rule}`);
  }
}

/** The id of a default connection of this type, other than `exceptId`. */
export async function otherDefault(db: Db, type: ConnectionType, exceptId: string): Promise<string | undefined> {
  const defaults = db.selectFrom('connections').select('id').where('is_default', '=', 1).where('type', '=', type);
  return (await defaults.where('id', '!=', exceptId).limit(1).executeTakeFirst())?.id;
}
