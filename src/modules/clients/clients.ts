import type { JWK } from 'jose';
import { fromRow, type StoredObject } from '../../management/rows.js';
import { finder } from '../../platform/database/prepared.js';
import type { Tables } from '../../platform/database/tables.js';

export const KINDS = [
  'credential',
  'organization',
  'resource',
  'self_registered',
  'metadata_document',
  'embedded',
] as const;

/** What a client is decides what it may do; nothing in its fields or tokens changes that. */
export type ClientKind = (typeof KINDS)[number];

export type AuthMethod = 'none' | 'client_secret_basic' | 'client_secret_post' | 'private_key_jwt';

export interface ClientFields {
  name?: string;
  description?: string;
  scopes: string[];
  /** Of a credential: the one bridge that its postern:bridge reaches. */
  connection_id?: string;
  audience?: string[];
  custom_claims?: { key: string; value: string }[];
  expiry?: number;
  /** A client that has these signs users in. Any other is a machine client. */
  redirect_uris?: string[];
  public?: boolean;
  skip_consent?: boolean;
  jwks?: { keys: JWK[] };
  jwks_uri?: string;
  /** What an admin gave it: the ids of the resources in its `audience`, and its `jwks_uri`. */
  vouched?: string[];
  /** The method that a self-registered client chose. */
  token_endpoint_auth_method?: AuthMethod;
  /** What a self-registered client says of itself. It is given back to it, and believed by nobody. */
  about?: Record<string, string | string[]>;
  /** Of a metadata document: when this copy was taken, and until when it is fresh. */
  copy?: { time: number; expireTime: number; isPinned: boolean };
}

export interface Client extends StoredObject<ClientFields> {
  kind: ClientKind;
  resourceId: string | undefined;
  organizationId: string | undefined;
}

export function isPublic(fields: ClientFields): boolean {
  return fields.public === true || fields.token_endpoint_auth_method === 'none';
}

/** Anyone can make such a client, and all that is known of it is its own word. */
export function isDynamicClient({ kind }: Pick<Client, 'kind'>): boolean {
  return kind === 'self_registered' || kind === 'metadata_document';
}

export function hasKeys(fields: Pick<ClientFields, 'jwks' | 'jwks_uri'>): boolean {
  return fields.jwks !== undefined || fields.jwks_uri !== undefined;
}

export function readClient(row: Tables['clients']): Client {
  return Object.assign(fromRow<ClientFields>(row), {
    kind: row.kind as ClientKind,
    resourceId: row.resource_id ?? undefined,
    organizationId: row.organization_id ?? undefined,
  });
}

export const findClient = finder('clients', 'id', readClient);

/** Seconds that a client's access tokens last. A management credential's last an hour. */
export function lifetimeOf({ fields }: Client, resource?: { fields: { access_token_expiry: number } }): number {
  return fields.expiry ?? resource?.fields.access_token_expiry ?? 3600;
}
