import type { JWK } from 'jose';
import { fromRow, type StoredObject } from '../../management/rows.js';
import { finder, type Tables } from '../../platform/database/index.js';

export const KINDS = [
  'credential',
  'organization',
  'resource',
  'self_registered',
  'metadata_document',
  'embedded',
] as const;

/** The kind decides what a client may do. The client's fields and tokens cannot override the kind. */
export type ClientKind = (typeof KINDS)[number];

export type AuthMethod = 'none' | 'client_secret_basic' | 'client_secret_post' | 'private_key_jwt';

export interface ClientFields {
  name?: string;
  description?: string;
  scopes: string[];
  /** For a credential: the only bridge connection that its postern:bridge scope applies to. */
  connection_id?: string;
  audience?: string[];
  custom_claims?: { key: string; value: string }[];
  expiry?: number;
  /** A client with redirect URIs signs users in. Any other client is a machine client. */
  redirect_uris?: string[];
  public?: boolean;
  skip_consent?: boolean;
  jwks?: { keys: JWK[] };
  jwks_uri?: string;
  /** The values that an admin approved: the ids of the resources in `audience`, and the `jwks_uri`. */
  vouched?: string[];
  /** The method that a self-registered client chose. */
  token_endpoint_auth_method?: AuthMethod;
  /** Unverified metadata from a self-registered client. Postern only returns this metadata to the client. */
  about?: Record<string, string | string[]>;
  /** For a metadata document: when the cached copy was fetched, and when the copy expires. */
  copy?: { time: number; expireTime: number; isPinned: boolean };
}

export interface Client extends StoredObject<ClientFields> {
  kind: ClientKind;
  resourceId: string | undefined;
  organizationId: string | undefined;
  /** For a credential: the operator or the credential that created it. */
  createdBy?: string;
}

export function isPublic(fields: ClientFields): boolean {
  return fields.public === true || fields.token_endpoint_auth_method === 'none';
}

/** Anyone can create a dynamic client, so none of its metadata is verified. */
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
    createdBy: row.created_by ?? undefined,
  });
}

export const findClient = finder('clients', 'id', readClient);

/** The lifetime of a client's access tokens, in seconds. A management credential's tokens last an hour. */
export function lifetimeOf({ fields }: Client, resource?: { fields: { access_token_expiry: number } }): number {
  return fields.expiry ?? resource?.fields.access_token_expiry ?? 3600;
}
