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

/** The first of these that is a resource's id, URI or alias. */
export async function resourceAmong(db: Db, audience: string[]): Promise<string | undefined> {
  if (!audience.length) return undefined;
  const keys = audience.map((entry) => digestOf(uriKey(entry)));
  const match = await db
    .selectFrom('resources')
    .select('id as key')
    .where('id', 'in', audience)
    .unionAll(db.selectFrom('resource_uris').select('uri_key as key').where('uri_key', 'in', keys))
    .executeTakeFirst();
  return match && audience.find((entry, index) => match.key === entry || match.key === keys[index]);
}

export function checkNotPostern(base: string, audience: string[]): void {
  const own = audience.find((entry) => uriKey(entry) === base);
  if (own) throw invalid(`audience must not have ${own}, which is Postern's own`);
}

/** Whoever can change a client, or add a secret to it, can get into what its audience names. */
export async function checkMayReach(db: Db, { isAdmin }: Actor, audience: string[]): Promise<void> {
  const resource = isAdmin ? undefined : await resourceAmong(db, audience);
  if (resource) throw needsAdmin(`audience ${resource} is a resource's, so this client can be set up or changed`);
}
