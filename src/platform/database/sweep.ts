import { setImmediate } from 'node:timers/promises';
import { type DeleteResult, sql } from 'kysely';
import type { ObjectCache } from '../cache.js';
import { DYNAMIC_KINDS, IS_UNUSED_CLIENT } from './anonymous-rows.js';
import type { Db } from './tables.js';

export const BATCH = 500;
const HOUR = 3_600_000;
const UNUSED_REGISTRATION_LIFETIME = 7 * 24 * HOUR;

const EXPIRING = [
  'flows',
  'provider_records',
  'grants',
  'revoked_tokens',
  'used_proofs',
  'upstream_ids',
  'guesses',
  'operator_links',
  'operator_challenges',
  'operator_sessions',
  'operator_drafts',
] as const;

type DeleteStatement = { executeTakeFirstOrThrow(): Promise<DeleteResult> };

/** Repeats a delete statement that is limited to `size` rows, until it finds fewer. Returns how many it deleted. */
export async function deleteInBatches(query: DeleteStatement, signal?: AbortSignal, size = BATCH): Promise<number> {
  let total = 0;
  for (; !signal?.aborted; await setImmediate()) {
    const count = Number((await query.executeTakeFirstOrThrow()).numDeletedRows);
    total += count;
    if (count < size) break;
  }
  return total;
}

/**
 * When a grant ends, its downstream tokens are revoked, and some providers then revoke all of that user's tokens. So if
 * the user has an active grant, delete expired grants' tokens without revoking them, or other devices would be signed
 * out.
 */
async function deleteSupersededTokens(db: Db, before: number, signal?: AbortSignal): Promise<void> {
  const inUse = db
    .selectFrom('downstream_grants as other')
    .innerJoin('grants', 'grants.id', 'other.grant_id')
    .select('other.id')
    .where('grants.expire_time', '>=', before)
    .where(sql<boolean>`other.user_id = downstream_grants.user_id`);
  const superseded = db
    .selectFrom('downstream_grants')
    .select('id')
    .where('grant_id', 'in', db.selectFrom('grants').select('id').where('expire_time', '<', before))
    .where(({ exists }) => exists(inUse))
    .limit(BATCH);
  await deleteInBatches(db.deleteFrom('downstream_grants').where('id', 'in', superseded), signal);
}

/** Deletes what has expired, a little at a time so that requests are served in between. */
export async function sweep(cache: ObjectCache, signal?: AbortSignal): Promise<void> {
  const { db } = cache;
  // Expired rows stay for an hour, so that a late request is told "expired" and not "unknown".
  const before = Date.now() - HOUR;
  await deleteSupersededTokens(db, before, signal);
  for (const table of EXPIRING) {
    const expired = db.selectFrom(table).select('id').where('expire_time', '<', before).limit(BATCH);
    await deleteInBatches(db.deleteFrom(table).where('id', 'in', expired), signal);
  }

  // A refused password attempt leaves a row with a count of 0, and an attacker can create such rows for free.
  const uncounted = db.selectFrom('guesses').select('id').where('count', '=', 0).limit(BATCH);
  await deleteInBatches(db.deleteFrom('guesses').where('id', 'in', uncounted).where('count', '=', 0), signal);

  const unused = db
    .selectFrom('clients')
    .select('id')
    .where('kind', 'in', DYNAMIC_KINDS)
    .where('create_time', '<', Date.now() - UNUSED_REGISTRATION_LIFETIME)
    .where(IS_UNUSED_CLIENT)
    .limit(BATCH);
  if (await deleteInBatches(db.deleteFrom('clients').where('id', 'in', unused), signal)) await cache.invalidate();
}
