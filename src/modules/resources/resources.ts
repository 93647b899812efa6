import type { z } from 'zod';
import { excerpt, Failure, found } from '../../core/index.js';
import { fromRow, type StoredObject } from '../../management/rows.js';
import { type Db, finder, type Tables } from '../../platform/database/index.js';
import { DPOP_ALGS } from '../../sdk/dpop.js';
import type { ProtectedMetadata } from '../../sdk/types.js';
import type { resourceSchema } from './fields.js';
import type { Gateway } from './gateway-fields.js';
import { uriOf, withUris } from './resource-uris.js';

export type ResourceFields = Omit<z.output<typeof resourceSchema>, 'disabled' | 'gateway'> & { gateway?: Gateway };

export interface Resource extends StoredObject<ResourceFields> {
  /** The gateway's upstream_headers. */
  sealedHeaders: string | undefined;
  /** The query of the gateway's upstream_url. */
  sealedQuery: string | undefined;
}

export function scopeNames(fields: ResourceFields): string[] {
  return fields.scopes.map(({ name }) => name);
}

export function defaultScopes(fields: ResourceFields): string[] {
  return fields.default_scopes ?? scopeNames(fields);
}

export function acceptsMetadataDocuments(fields: ResourceFields): boolean {
  return fields.enable_cimd ?? !fields.disable_dynamic_client_registration;
}

export function audienceOf(base: string, { id, fields }: Resource): string[] {
  const uri = uriOf(base, fields);
  return uri ? [uri, id] : [id];
}

export function issuerOf(base: string, resourceId: string): string {
  return `${base}/resources/${resourceId}`;
}

/** The page on which a user sees their connected apps. */
export const accountPath = (resourceId: string): string => `${issuerOf('', resourceId)}/account`;

/** Clients request every advertised scope, so only the defaults are advertised. MCP says to leave out offline_access. */
export function advertisedScopes(fields: ResourceFields): string[] {
  return defaultScopes(fields).filter((scope) => scope !== 'offline_access');
}

/** RFC 9728. `scopes_supported` is present even when empty, because programs read it from the API's response. */
export function protectedMetadata(base: string, { id, fields }: Resource): ProtectedMetadata {
  return {
    resource: uriOf(base, fields) ?? id,
    authorization_servers: [issuerOf(base, id)],
    bearer_methods_supported: ['header'],
    scopes_supported: advertisedScopes(fields),
    resource_documentation: fields.documentation_uri,
    dpop_signing_alg_values_supported: fields.enable_dpop ? DPOP_ALGS : undefined,
  };
}

export function readResource(row: Tables['resources']): Resource {
  return Object.assign(fromRow<ResourceFields>(row), {
    sealedHeaders: row.sealed_headers ?? undefined,
    sealedQuery: row.sealed_query ?? undefined,
  });
}

export const findResource = finder('resources', 'id', readResource);
export const findResourceBySlug = finder('resources', 'gateway_slug', readResource);

export async function enabledGatewaySlugs(db: Db, limit: number): Promise<string[]> {
  const gateways = db.selectFrom('resources').select('gateway_slug').where('gateway_slug', 'is not', null);
  const rows = await gateways.where('disabled', '=', 0).orderBy('gateway_slug').limit(limit).execute();
  return rows.flatMap(({ gateway_slug }) => gateway_slug ?? []);
}

export async function getResource(db: Db, id: string): Promise<Resource> {
  return found(await findResource(db, id), 'resource', id);
}

/** The resource whose id is in the path of a public URL. */
export async function getAddressedResource(db: Db, id: string): Promise<Resource> {
  const resource = await findResource(db, id);
  if (!resource) throw new Failure('unknown_resource', `there is no resource with the id ${excerpt(id)}`);
  return resource;
}

/** The resource that a client's `resource` parameter names: by its URI, an alias or its id. */
export async function findResourceByTarget(db: Db, base: string, target: string): Promise<Resource | undefined> {
  const row = await withUris(db, base, [target]).executeTakeFirst();
  return row ? readResource(row) : findResource(db, target);
}

/** Clients may request these scopes at any resource. */
export const OPENID_SCOPES = ['offline_access', 'openid', 'profile', 'email'];
