import { lifetimeOf } from '../../auth/access/machines.js';
import type { StoredObject } from '../../management/rows.js';
import { type Client, isPublic } from '../../modules/clients/clients.js';
import { publicRedirect } from '../../modules/clients/redirect-uris.js';
import { isLive, listSecrets, type Secret } from '../../modules/clients/secrets.js';
import {
  type Connection,
  callbackUrl,
  connectionUrl,
  effectiveGrantAge,
} from '../../modules/connections/connections.js';
import type { Consent } from '../../modules/consents/consents.js';
import type { Domain } from '../../modules/domains/domains.js';
import type { Event } from '../../modules/events/events.js';
import type { KeyState } from '../../modules/keys/signing-keys.js';
import type { Operator } from '../../modules/operators/operators.js';
import type { Organization } from '../../modules/organizations/organizations.js';
import { uriOf } from '../../modules/resources/resource-uris.js';
import {
  acceptsMetadataDocuments,
  audienceOf,
  defaultScopes,
  findResource,
  issuerOf,
  protectedMetadata,
  type Resource,
} from '../../modules/resources/resources.js';
import type { User } from '../../modules/users/users.js';
import type { Db } from '../../platform/database/tables.js';
import { type BrandStyle, logoPath } from '../../platform/pages/branding.js';
import { describeCertificate } from '../../platform/providers/saml-metadata.js';
import type * as Api from '../../sdk/types.js';

// How each object looks in the API. A member that is not set is left out.

const isoTime = (time: number): string => new Date(time).toISOString();
const optionalTime = (time: number | undefined): string | undefined => (time ? isoTime(time) : undefined);

function presentNoun(noun: StoredObject<unknown>): Pick<Api.Resource, 'disabled' | 'create_time' | 'update_time'> {
  return { disabled: noun.disabled, create_time: isoTime(noun.createTime), update_time: isoTime(noun.updateTime) };
}

export function presentResource(base: string, resource: Resource): Api.Resource {
  return {
    id: resource.id,
    ...resource.fields,
    resource_uri: uriOf(base, resource.fields),
    default_scopes: defaultScopes(resource.fields),
    enable_cimd: acceptsMetadataDocuments(resource.fields),
    issuer: issuerOf(base, resource.id),
    protected_metadata: protectedMetadata(base, resource),
    ...presentNoun(resource),
  };
}

export function presentConnection(base: string, connection: Connection): Api.Connection {
  const { id, fields, isDefault, organizationId } = connection;
  const common = {
    organization_id: organizationId,
    default: isDefault,
    max_grant_age: effectiveGrantAge(fields),
    callback_url: fields.type === 'password' ? undefined : callbackUrl(base, id, fields.type),
    ...presentNoun(connection),
  };
  if (fields.type !== 'saml') return { id, ...fields, ...common };
  const { idp, ...rest } = fields;
  const metadataUrl = connectionUrl(base, id, 'metadata');
  return {
    id,
    ...rest,
    idp_entity_id: idp.entityId,
    idp_sso_url: idp.ssoUrl,
    idp_certificates: idp.certificates.map(describeCertificate),
    entity_id: metadataUrl,
    metadata_url: metadataUrl,
    ...common,
  };
}

export function presentDomain({ id, domain, organization_id, create_time }: Domain): Api.Domain {
  return { id, domain, organization_id, create_time: isoTime(create_time) };
}

export function presentUser(user: User): Api.User {
  return {
    id: user.id,
    connection_id: user.connectionId,
    sub: user.sub,
    ...user.fields,
    last_login_time: optionalTime(user.lastLoginTime),
    ...presentNoun(user),
  };
}

export function presentConsent(base: string, consent: Consent): Api.Consent {
  return {
    id: consent.id,
    user_id: consent.userId,
    external_user_id: consent.sub,
    organization_id: consent.organizationId,
    resource_id: consent.resourceId,
    client_id: consent.clientId,
    client_name: consent.clientName,
    redirect_uri: publicRedirect(issuerOf(base, consent.resourceId), consent.redirectUri),
    scopes: consent.scopes,
    granted_at: isoTime(consent.grantTime),
    last_used_time: optionalTime(consent.lastUsedTime),
  };
}

export function presentOrganization(organization: Organization): Api.Organization {
  const { id, fields, externalId } = organization;
  return { id, ...fields, external_id: externalId, ...presentNoun(organization) };
}

export function presentSecret(secret: Secret): Api.Secret {
  return {
    id: secret.id,
    secret_suffix: secret.suffix,
    status: isLive(secret) ? 'ACTIVE' : 'INACTIVE',
    create_time: isoTime(secret.create_time),
    update_time: isoTime(secret.create_time),
    expire_time: secret.expire_time === null ? null : isoTime(secret.expire_time),
    last_used_time: secret.last_used_time === null ? null : isoTime(secret.last_used_time),
  };
}

export async function presentClient(db: Db, base: string, client: Client): Promise<Api.Client> {
  const { id, kind, fields } = client;
  const resource = client.resourceId ? await findResource(db, client.resourceId) : undefined;
  return {
    id,
    client_id: id,
    kind,
    name: fields.name ?? '',
    description: fields.description ?? '',
    organization_id: client.organizationId,
    resource_id: client.resourceId,
    connection_id: fields.connection_id,
    scopes: fields.scopes,
    audience: resource ? audienceOf(base, resource) : (fields.audience ?? []),
    custom_claims: fields.custom_claims ?? [],
    expiry: lifetimeOf(client, resource),
    redirect_uris: fields.redirect_uris?.map((uri) => publicRedirect(issuerOf(base, client.resourceId ?? ''), uri)),
    public: isPublic(fields),
    skip_consent: fields.redirect_uris && fields.skip_consent,
    jwks: fields.jwks,
    jwks_uri: fields.jwks_uri,
    pinned: fields.copy?.isPinned,
    fetch_time: optionalTime(fields.copy?.time),
    secrets: (await listSecrets(db, id)).map(presentSecret),
    ...presentNoun(client),
  };
}

export function presentKey({ id, alg, status, createTime, activateTime, expireTime }: KeyState): Api.SigningKey {
  const times = { activate_time: optionalTime(activateTime), expire_time: optionalTime(expireTime) };
  return { id, alg, status, create_time: isoTime(createTime), ...times };
}

export function presentBranding(base: string, { name, color, logo }: BrandStyle): Api.Branding {
  return { name, color, logo_url: logo && base + logoPath(logo) };
}

export function presentOperator(operator: Operator): Api.Operator {
  return {
    id: operator.id,
    ...operator.fields,
    has_password: operator.passwordHash !== undefined,
    has_second_factor: operator.sealedTotpKey !== undefined,
    last_login_time: optionalTime(operator.lastLoginTime),
    ...presentNoun(operator),
  };
}

export function presentEvent(event: Event): Api.Event {
  const { id, create_time, type, message, count, shelf: _, sub, user, client, ...rest } = event;
  const names = {
    external_user_id: sub,
    user_email: user && JSON.parse(user).email,
    client_name: client && JSON.parse(client).name,
  };
  return {
    id,
    time: isoTime(create_time),
    type,
    outcome: event.reason ? 'failure' : 'success',
    message,
    count,
    ...Object.fromEntries(Object.entries({ ...rest, ...names }).filter(([, value]) => value || value === 0)),
  };
}
