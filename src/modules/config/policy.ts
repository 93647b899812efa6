import { z } from 'zod';
import { parse } from '../../core/fields.js';
import { counted } from '../../core/phrases.js';
import type { Db } from '../../platform/database/tables.js';
import { isJsonObject, type JsonObject } from '../../platform/http/input.js';
import { countWithoutFactor, getPolicy, policySchema, updatePolicy } from '../operators/policy.js';
import { changesBetween } from './difference.js';
import { type Change, POLICY } from './format.js';
import type { Mistakes } from './validation-errors.js';

// The operator policy in a configuration. Unlike an entry's fields, what the file does not mention stays as it is.

export const policyEntry = z.strictObject({
  require_second_factor: policySchema.shape.require_second_factor.unwrap().optional(),
});

export interface PolicyPlan {
  wanted: JsonObject;
  isMet: boolean;
}

function readWanted(given: unknown, mistakes: Mistakes): JsonObject | undefined {
  if (!isJsonObject(given)) return void mistakes.add(POLICY, ' must be an object');
  try {
    return Object.fromEntries(Object.entries(parse(policyEntry, given)).filter(([, value]) => value !== undefined));
  } catch (error) {
    return mistakes.take(POLICY, error);
  }
}

/** Undefined if the file asks for nothing. */
export async function planPolicy(db: Db, config: JsonObject, mistakes: Mistakes): Promise<PolicyPlan | undefined> {
  const wanted = readWanted(config[POLICY] ?? {}, mistakes) ?? {};
  if (!Object.keys(wanted).length) return undefined;
  const before = await getPolicy(db);
  return { wanted, isMet: !changesBetween(before, { ...before, ...wanted }).length };
}

/** Undefined if someone else has made the change meanwhile. */
export async function writePolicy(trx: Db, { wanted }: PolicyPlan): Promise<Change | undefined> {
  const before = await getPolicy(trx);
  const after = await updatePolicy(trx, wanted);
  const fields = changesBetween(before, after);
  if (!fields.length) return undefined;
  const lacking = after.require_second_factor ? await countWithoutFactor(trx) : 0;
  const effects = lacking ? [`${counted(lacking, 'operator')} must set up a second factor before anything else`] : [];
  return { action: 'update', type: 'policy', id: POLICY, fields, effects };
}
