import type { SelectQueryBuilder } from 'kysely';
import { invalid } from '../../core/index.js';
import { type Actor, isAdmin, needsAdmin } from '../../management/actor.js';
import type { Db, Tables } from '../../platform/database/index.js';
import { upstreamDigest, uriKey, withUris } from '../resources/resource-uris.js';
import type { Client } from './clients.js';

// All issuers share the signing keys, so putting a resource in a client's audience grants access to that resource.

export function audienceOfClient({ id, fields }: Pick<Client, 'id' | 'fields'>): string[] {
  return fields.audience?.length ? fields.audience : [id];
}

/** The resources whose id, URI or alias is in `audience`. `audience` must not be empty. */
export function resourcesNamed(
  db: Db,
  base: string,
  audience: string[],
): SelectQueryBuilder<Tables, 'resources', object> {
  const byUri = withUris(db, base, audience).clearSelect().select('id');
  return db.selectFrom('resources').where((row) => row.or([row('id', 'in', audience), row('id', 'in', byUri)]));
}

export async function resourcesInAudience(
  db: Db,
  base: string,
  audience: string[],
): Promise<{ id: string; disabled: boolean }[]> {
  const rows = audience.length ? await resourcesNamed(db, base, audience).select(['id', 'disabled']).execute() : [];
  return rows.map(({ id, disabled }) => ({ id, disabled: disabled === 1 }));
}

/** Finds a resource whose upstream URL is in `audience`. A token for that URL would bypass the gateway. */
export async function gatewayInAudience(db: Db, audience: string[]): Promise<string | undefined> {
  if (!audience.length) return undefined;
  const query = db.selectFrom('resources').select('id').where('upstream_key', 'in', audience.map(upstreamDigest));
  return (await query.executeTakeFirst())?.id;
}

export async function checkAudienceIsExternal(db: Db, base: string, audience: string[]): Promise<void> {
  const own = audience.find((entry) => uriKey(entry) === base);
  if (own) throw invalid('audience', `must not have ${own}, which is Postern's own`);
  if (await gatewayInAudience(db, audience))
    throw invalid('audience', "must not have a gateway's upstream_url; an admin can give the gateway's own URL");
}

/** Anyone who can change a client or add a secret to it can access the resources in its audience. So that needs admin. */
export async function checkAudienceAccess(db: Db, base: string, actor: Actor, audience: string[]): Promise<void> {
  const [resource] = isAdmin(actor) ? [] : await resourcesInAudience(db, base, audience);
  if (resource)
    throw needsAdmin(`audience names the resource ${resource.id}, so this client can be set up, changed or deleted`);
}
