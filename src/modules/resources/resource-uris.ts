import type { SelectQueryBuilder } from 'kysely';
import { conflict, digestOf, msg, withoutQuery } from '../../core/index.js';
import { advisoryLock, type Db, type Tables } from '../../platform/database/index.js';

// The URIs by which clients name a resource. A gateway's URI depends on the public URL, so only the slug is stored.

interface Addressed {
  resource_uri?: string;
  resource_aliases: string[];
  gateway?: { slug: string };
}

/** Normalizes a URI for comparison: ignores the case of the host, a default port and a trailing slash. */
export function uriKey(uri: string): string {
  if (!/^https?:\/\//i.test(uri) || !URL.canParse(uri)) return uri;
  const url = new URL(uri);
  return url.origin + url.pathname.replace(/\/$/, '') + url.search + url.hash;
}

/** The database lookup key of a URI. */
export const uriDigest = (uri: string): string => digestOf(uriKey(uri));

/** The lookup key of an upstream URL. The query is left out, because an API key in it could be guessed from a digest. */
export const upstreamDigest = (url: string): string => uriDigest(withoutQuery(url));

export const gatewayUrl = (base: string, slug: string): string => `${base}/mcp/${slug}`;

export function uriOf(base: string, { resource_uri, gateway }: Addressed): string | undefined {
  return gateway ? gatewayUrl(base, gateway.slug) : resource_uri;
}

export function urisOf(base: string, fields: Addressed): string[] {
  const uri = uriOf(base, fields);
  return uri ? [uri, ...fields.resource_aliases] : fields.resource_aliases;
}

/** The resources whose URI or alias is in `uris`. `uris` must not be empty. */
export function withUris(
  db: Db,
  base: string,
  uris: string[],
): SelectQueryBuilder<Tables, 'resources', Tables['resources']> {
  const owners = db.selectFrom('resource_uris').select('resource_id').where('uri_key', 'in', uris.map(uriDigest));
  const prefix = gatewayUrl(base, '');
  const slugs = uris.map(uriKey).flatMap((key) => (key.startsWith(prefix) ? key.slice(prefix.length) : []));
  return db
    .selectFrom('resources')
    .selectAll()
    .where((row) => row.or([row('id', 'in', owners), ...(slugs.length ? [row('gateway_slug', 'in', slugs)] : [])]));
}

export async function checkUrisAreFree(trx: Db, base: string, id: string, fields: Addressed): Promise<void> {
  // Unique constraints cover two equal URIs and two equal slugs, but not a URI that equals another gateway's URL.
  await advisoryLock(trx, 'resource URIs');
  for (const uri of urisOf(base, fields)) {
    const owner = await withUris(trx, base, [uri]).where('id', '!=', id).executeTakeFirst();
    if (!owner) continue;
    const own = fields.gateway ? 'gateway.slug' : 'resource_uri';
    const field = uri === uriOf(base, fields) ? own : 'resource_aliases';
    throw conflict(field, msg`${uri} already belongs to ${{ type: 'resource', id: owner.id }}`, { isSentence: true });
  }
}

export async function claimUris(trx: Db, id: string, { resource_uri, resource_aliases }: Addressed): Promise<void> {
  await trx.deleteFrom('resource_uris').where('resource_id', '=', id).execute();
  const keys = new Set([...(resource_uri ? [resource_uri] : []), ...resource_aliases].map(uriDigest));
  for (const uri_key of keys) await trx.insertInto('resource_uris').values({ uri_key, resource_id: id }).execute();
}
