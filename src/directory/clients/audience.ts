import { digestOf } from '../../store/digest.js';
import type { Db } from '../../store/tables.js';
import { type Actor, needsAdmin } from '../actor.js';
import { invalid } from '../fields.js';
import { uriKey } from '../resources.js';
import type { Client } from './clients.js';

// All issuers share keys, so an audience is a grant of access.

export function audienceOfClient({ id, fields }: Pick<Client, 'id' | 'fields'>): string[] {
  return fields.audience?.length ? fields.audience : [id];
}

/** The resources that these name, by id, URI or alias. */
export async function resourcesAmong(db: Db, audience: string[]): Promise<{ id: string; disabled: boolean }[]> {
  if (!audience.length) return [];
  const keys = audience.map((entry) => digestOf(uriKey(entry)));
  const byUri = db.selectFrom('resource_uris').select('resource_id').where('uri_key', 'in', keys);
  const rows = await db
    .selectFrom('resources')
    .select(['id', 'disabled'])
    .where((row) => row.or([row('id', 'in', audience), row('id', 'in', byUri)]))
    .execute();
  return rows.map(({ id, disabled }) => ({ id, disabled: disabled === 1 }));
}

export function checkNotPostern(base: string, audience: string[]): void {
  const own = audience.find((entry) => uriKey(entry) === base);
  if (own) throw invalid(`audience must not have ${own}, which is Postern's own`);
}

/** Whoever can change a client, or add a secret to it, can get into what its audience names. */
export async function checkMayReach(db: Db, { isAdmin }: Actor, audience: string[]): Promise<void> {
  const [resource] = isAdmin ? [] : await resourcesAmong(db, audience);
  if (resource) throw needsAdmin(`audience names the resource ${resource.id}, so this client can be set up or changed`);
}
