import { z } from 'zod';
import { flag, parse } from '../../core/fields.js';
import { countOf } from '../../management/paging.js';
import { exclusively, readFact, replaceFact } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';

// What is asked of every operator.

const FACT = 'operator_policy';

export const policySchema = z.strictObject({ require_second_factor: flag.default(false) });
export type Policy = z.output<typeof policySchema>;

/** Undefined if it has never been changed. */
export async function findPolicy(db: Db): Promise<Policy | undefined> {
  const stored = await readFact(db, FACT);
  return stored === undefined ? undefined : JSON.parse(stored);
}

export async function getPolicy(db: Db): Promise<Policy> {
  return (await findPolicy(db)) ?? parse(policySchema, {});
}

export function updatePolicy(db: Db, patch: JsonObject): Promise<Policy> {
  return exclusively(db, async (trx) => {
    const before = await getPolicy(trx);
    const policy = parse(policySchema, { ...before, ...patch });
    if (JSON.stringify(policy) !== JSON.stringify(before)) await replaceFact(trx, FACT, JSON.stringify(policy));
    return policy;
  });
}

/** How many of those who can sign in would have to set up a second factor. */
export function countWithoutFactor(db: Db): Promise<number> {
  return countOf(db.selectFrom('operators').where('disabled', '=', 0).where('sealed_totp_key', 'is', null));
}
