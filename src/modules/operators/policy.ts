import { z } from 'zod';
import { flag } from '../../core/fields.js';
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
});

/** Counts the enabled operators who have no second factor. */
export function countWithoutFactor(db: Db): Promise<number> {
  return countOf(db.selectFrom('operators').where('disabled', '=', 0).where('sealed_totp_key', 'is', null));
}
