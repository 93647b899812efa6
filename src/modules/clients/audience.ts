import type { SelectQueryBuilder } from 'kysely';
import { invalid } from '../../core/failure.js';
import { type Actor, isAdmin, needsAdmin } from '../../management/actor.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import { upstreamDigest, uriKey, withUris } from '../resources/resource-uris.js';
import type { Client } from './clients.js';

// All issuers share keys, so an audience is a grant of access.

export function audienceOfClient({ id, fields }: Pick<Client, 'id' | 'fields'>): string[] {
  return fields.audience?.length ? fields.audience : [id];
}

/** The resources that these name, by id, URI or alias. `audience` must not be empty. */
export function resourcesNamed(
  db: Db,
  base: string,
  audience: string[],
): SelectQueryBuilder<Tables, 'resources', object> {
  const byUri = withUris(db, base, audience).clearSelect().select('id');
  return db.selectFrom('resources').where((row) => row.or([row('id', 'in', audience), row('id', 'in', byUri)]));
}

export async function resourcesAmong(
  db: Db,
  base: string,
  audience: string[],
): Promise<{ id: string; disabled: boolean }[]> {
  const rows = audience.length ? await resourcesNamed(db, base, audience).select(['id', 'disabled']).execute() : [];
  return rows.map(({ id, disabled }) => ({ id, disabled: disabled === 1 }));
}

/** The resource whose upstream these name. A token for that would get round its gateway. */
export async function gatewayAmong(db: Db, audience: string[]): Promise<string | undefined> {
  if (!audience.length) return undefined;
  const query = db.selectFrom('resources').select('id').where('upstream_key', 'in', audience.map(upstreamDigest));
  return (await query.executeTakeFirst())?.id;
}

export async function checkAudienceIsExternal(db: Db, base: string, audience: string[]): Promise<void> {
  const own = audience.find((entry) => uriKey(entry) === base);
  if (own) throw invalid('audience', `must not have ${own}, which is Postern's own`);
  if (await gatewayAmong(db, audience))
    throw invalid('audience', "must not have a gateway's upstream_url; an admin can give the gateway's own URL");
}

/** Whoever can change a client, or add a secret to it, can get into what its audience names. */
export async function checkAudienceAccess(db: Db, base: string, actor: Actor, audience: string[]): Promise<void> {
  const [resource] = isAdmin(actor) ? [] : await resourcesAmong(db, base, audience);
  if (resource)
    throw needsAdmin(`audience names the resource ${resource.id}, so this client can be set up, changed or deleted`);
}
