import { z } from 'zod';
import type { Context } from '../../management/operation.js';
import {
  isoTimeOf,
  named,
  optionalTime,
  presentStored,
  problemsShape,
  storedShape,
  time,
} from '../../management/shapes.js';
import { audienceOf, findResource, issuerOf } from '../resources/resources.js';
import { type Client, isPublic, KINDS, lifetimeOf } from './clients.js';
import { publicRedirect } from './redirect-uris.js';
import { isUnexpired, listSecrets, type Secret } from './secrets.js';

const strings = z.array(z.string());

export const secretShape = z.looseObject({
  id: z.string(),
  secret_suffix: z.string(),
  status: z.enum(['ACTIVE', 'INACTIVE']),
  create_time: time,
  update_time: time,
  expire_time: time.nullable(),
  last_used_time: time.nullable(),
});

export const clientShape = z.looseObject({
  ...storedShape,
  ...problemsShape,
  client_id: z.string(),
  kind: z.enum(KINDS),
  name: z.string(),
  description: z.string(),
  organization_id: z.string().optional(),
  resource_id: z.string().optional(),
  connection_id: z.string().optional().describe('Of a credential that is bound to one bridge.'),
  created_by: z.string().optional().describe('Of a credential: the operator or the credential that created it.'),
  scopes: strings,
  audience: strings,
  custom_claims: z.array(z.looseObject({ key: z.string(), value: z.string() })),
  expiry: z.int(),
  redirect_uris: strings.optional(),
  public: z.boolean(),
  skip_consent: z.boolean().optional(),
  jwks: z.looseObject({ keys: z.array(z.record(z.string(), z.unknown())) }).optional(),
  jwks_uri: z.string().optional(),
  pinned: z.boolean().optional().describe('Of a metadata document.'),
  fetch_time: time.optional().describe('Of a metadata document: when its copy was taken.'),
  secrets: z.array(named('secret', secretShape)),
});
export type ClientView = z.output<typeof clientShape>;

export function presentSecret(secret: Secret): z.output<typeof secretShape> {
  return {
    id: secret.id,
    secret_suffix: secret.suffix,
    status: isUnexpired(secret) ? 'ACTIVE' : 'INACTIVE',
    create_time: isoTimeOf(secret.create_time),
    update_time: isoTimeOf(secret.create_time),
    expire_time: secret.expire_time === null ? null : isoTimeOf(secret.expire_time),
    last_used_time: secret.last_used_time === null ? null : isoTimeOf(secret.last_used_time),
  };
}

export async function presentClient(client: Client, { db, base }: Context): Promise<ClientView> {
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
    created_by: client.createdBy,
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
    ...presentStored(client),
  };
}
