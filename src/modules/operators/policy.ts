import { z } from 'zod';
import { flag } from '../../core/fields.js';
import { counted } from '../../core/phrases.js';
import { defineSetting } from '../../management/define-setting.js';
import { field } from '../../management/field-info.js';
import { countOf } from '../../management/paging.js';
import type { Db } from '../../platform/database/index.js';

/** The rules that apply to every operator. */
export const operatorPolicy = defineSetting({
  name: 'operator_policy',
  eventName: 'policy',
  fields: z.strictObject({
    require_second_factor: field(flag.default(false), 'Require a second factor', {
      help: 'An operator without one can do nothing but set one up.',
    }),
  }),
  effects: ({ db }, before, after) => secondFactorEffects(db, before, after),
});

type Policy = { require_second_factor: boolean };

export async function secondFactorEffects(db: Db, before: Policy, after: Policy): Promise<string[]> {
  if (before.require_second_factor || !after.require_second_factor) return [];
  const count = await countOf(
    db.selectFrom('operators').where('disabled', '=', 0).where('sealed_totp_key', 'is', null),
  );
  return count ? [`${counted(count, 'operator')} must set up a second factor before anything else`] : [];
}
