import { digestOf } from '../../core/digest.js';
import { DAY, parse, text } from '../../core/fields.js';
import { type Page, readPage } from '../../management/paging.js';
import { found, fromRow, type StoredObject } from '../../management/rows.js';
import { matching, searchQuery } from '../../management/search.js';
import { finder } from '../../platform/database/prepared.js';
import type { Store } from '../../platform/database/store.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { isSocial } from '../../platform/providers/presets.js';
import type { Idp } from '../../platform/providers/saml-metadata.js';
import type { TokenSettings } from '../../platform/providers/user-tokens.js';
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

export interface Connection<Type extends ConnectionType = ConnectionType> extends StoredObject<ConnectionFields<Type>> {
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

/** In seconds, or 0 for no limit. A company's provider does not tell us when someone leaves, so it has a default. */
export function effectiveGrantAge(fields: ConnectionFields): number | undefined {
  const isCompanyProvider = (fields.type === 'oidc' || fields.type === 'saml') && !isSocial(fields);
  return fields.max_grant_age ?? (isCompanyProvider ? 30 * DAY : undefined);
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

/** The connections to this OpenID provider. */
export async function connectionsAt(db: Db, issuer: string): Promise<Connection<'oidc'>[]> {
  const rows = await db.selectFrom('connections').selectAll().where('issuer_key', '=', issuerKey(issuer)).execute();
  return rows.map(readConnection).filter((connection) => isOfType(connection, 'oidc'));
}
