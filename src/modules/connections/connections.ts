import { DAY } from '../../core/fields.js';
import { digestOf, found, type JsonObject } from '../../core/index.js';
import { fromRow, type StoredObject } from '../../management/rows.js';
import { type Db, finder, type Store, type Tables } from '../../platform/database/index.js';
import { isSocial } from '../../platform/providers/presets.js';
import type { TokenSettings } from '../../platform/providers/user-tokens.js';
import { type ConnectionFields, type ConnectionType, LOGIN_TYPES } from './schemas.js';

export interface Connection<Type extends ConnectionType = ConnectionType> extends StoredObject<ConnectionFields<Type>> {
  isDefault: boolean;
  organizationId: string | undefined;
  sealedSecret: string | undefined;
}

/** The types that send users to an identity provider. */
export type ExternalType = Exclude<ConnectionType, 'bridge' | 'password'>;

export function isOfType<Type extends ConnectionType>(
  connection: Connection | undefined,
  ...types: Type[]
): connection is Connection & Connection<Type> {
  return types.some((type) => connection?.fields.type === type);
}

export function isExternalType(type: ConnectionType): type is ExternalType {
  return LOGIN_TYPES[type].signIn !== undefined;
}

export const EXTERNAL_TYPES = (Object.keys(LOGIN_TYPES) as ConnectionType[]).filter(isExternalType);

export function isExternal(connection: Connection): connection is Connection & Connection<ExternalType> {
  return isExternalType(connection.fields.type);
}

/** In seconds, or 0 for no limit. */
export function effectiveGrantAge(fields: ConnectionFields): number | undefined {
  const isCompanyProvider = LOGIN_TYPES[fields.type].isSingleSignOn && !isSocial(fields);
  return fields.max_grant_age ?? (isCompanyProvider ? 30 * DAY : undefined);
}

export function connectionUrl(base: string, id: string, endpoint: string): string {
  return `${base}/sso/v1/connections/${id}/${endpoint}`;
}

export function callbackUrl(base: string, id: string, type: ConnectionType): string {
  return connectionUrl(base, id, LOGIN_TYPES[type].signIn?.callback.path ?? 'partner:callback');
}

/** Operators and providers write an issuer both with and without a trailing slash. */
export const issuerKey = (issuer: string): string => digestOf(issuer.replace(/\/$/, ''));

export const secretSealLabel = (id: string): string => `connections ${id}`;

export function secretOf({ keyring }: Store, { id, sealedSecret = '' }: Connection): Promise<string> {
  return keyring.unseal(secretSealLabel(id), sealedSecret);
}

/** The settings for requesting tokens from a connection's provider. */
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

export function connectionInput({ fields, organizationId, isDefault, disabled }: Connection): JsonObject {
  const own = LOGIN_TYPES[fields.type].toInput?.(fields) ?? fields;
  return { ...own, organization_id: organizationId, default: isDefault, disabled };
}

export const findConnection = finder('connections', 'id', readConnection);

export async function getConnection(db: Db, id: string): Promise<Connection> {
  return found(await findConnection(db, id), 'connection', id);
}

/** The connections to this OpenID provider. */
export async function connectionsAt(db: Db, issuer: string): Promise<Connection<'oidc'>[]> {
  const rows = await db.selectFrom('connections').selectAll().where('issuer_key', '=', issuerKey(issuer)).execute();
  return rows.map(readConnection).filter((connection) => isOfType(connection, 'oidc'));
}

/** Stores fields found during a sign-in, such as new metadata, unless the connection has changed meanwhile. */
export async function updateFields(db: Db, { id, fields }: Connection, changes: object): Promise<void> {
  const unchanged = db.updateTable('connections').where('id', '=', id).where('fields', '=', JSON.stringify(fields));
  await unchanged.set({ fields: JSON.stringify({ ...fields, ...changes }) }).execute();
}
