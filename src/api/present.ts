import type { Client } from '../directory/clients/clients.js';
import { MANAGEMENT_TOKEN_LIFETIME } from '../directory/clients/credentials.js';
import { listSecrets, type Secret } from '../directory/clients/secrets.js';
import { type Connection, callbackUrl } from '../directory/connections.js';
import type { Consent } from '../directory/consents.js';
import { isoTime, presentNoun } from '../directory/nouns.js';
import { defaultScopes, issuerOf, protectedMetadata, type Resource } from '../directory/resources.js';
import type { User } from '../directory/users.js';
import type { Db } from '../store/tables.js';

// How each object looks in the API. A member that is not set is left out.

export function presentResource(base: string, resource: Resource): object {
  return {
    id: resource.id,
    ...resource.fields,
    default_scopes: defaultScopes(resource.fields),
    issuer: issuerOf(base, resource.id),
    protected_metadata: protectedMetadata(base, resource),
    ...presentNoun(resource),
  };
}

export function presentConnection(base: string, connection: Connection): object {
  const { id, fields, isDefault } = connection;
  return { id, ...fields, default: isDefault, callback_url: callbackUrl(base, id), ...presentNoun(connection) };
}

export function presentUser(user: User): object {
  return {
    id: user.id,
    connection_id: user.connectionId,
    sub: user.sub,
    ...user.fields,
    last_login_time: isoTime(user.lastLoginTime),
    ...presentNoun(user),
  };
}

export function presentConsent(consent: Consent): object {
  return {
    id: consent.id,
    user_id: consent.userId,
    external_user_id: consent.sub,
    organization_id: consent.organizationId,
    resource_id: consent.resourceId,
    client_id: consent.clientId,
    client_name: consent.clientName,
    redirect_uri: consent.redirectUri,
    scopes: consent.scopes,
    granted_at: isoTime(consent.grantTime),
  };
}

function presentSecret(secret: Secret): object {
  return {
    id: secret.id,
    secret_suffix: secret.suffix,
    status: 'ACTIVE',
    create_time: isoTime(secret.create_time),
    update_time: isoTime(secret.create_time),
    last_used_time: isoTime(secret.last_used_time),
  };
}

export async function presentClient(db: Db, client: Client): Promise<object> {
  const { name = '', description = '', scopes } = client.fields;
  return {
    id: client.id,
    client_id: client.id,
    name,
    description,
    scopes,
    audience: [],
    custom_claims: [],
    expiry: MANAGEMENT_TOKEN_LIFETIME,
    secrets: (await listSecrets(db, client.id)).map(presentSecret),
    ...presentNoun(client),
  };
}
