import { sql } from 'kysely';
import { z } from 'zod';
import { invalid } from '../../core/failure.js';
import { text } from '../../core/fields.js';
import { conflict } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { defineEntity } from '../../management/define-entity.js';
import { defineOperation } from '../../management/operation.js';
import { changedRow } from '../../management/rows.js';
import { optionalTime, presentStored, storedShape, time, warningsShape } from '../../management/shapes.js';
import { forgetCodeGuesses } from '../passwords/guesses.js';
import { emailKey } from '../users/users.js';
import { heldCredentialWarnings, operatorEffects } from './effects.js';
import { newOperatorLink } from './links.js';
import {
  findOperator,
  getOperator,
  hasOtherAdmin,
  isActiveAdmin,
  newOperatorSchema,
  type Operator,
  operatorSchema,
  ownerOperator,
  readOperator,
  revokeLinks,
  signOutOperator,
} from './operators.js';
import { NO_FACTOR } from './second-factor.js';

const shape = z.looseObject({
  ...storedShape,
  name: z.string().optional(),
  email: z.string().optional(),
  role: operatorSchema.shape.role,
  has_password: z.boolean(),
  has_second_factor: z.boolean(),
  last_login_time: time.optional(),
});
const linkShape = z.looseObject({ operator: shape, sign_in_url: z.string(), expire_time: z.string() });

function present(operator: Operator): z.output<typeof shape> {
  return {
    id: operator.id,
    ...operator.fields,
    has_password: operator.passwordHash !== undefined,
    has_second_factor: operator.sealedTotpKey !== undefined,
    last_login_time: optionalTime(operator.lastLoginTime),
    ...presentStored(operator),
  };
}

export const operators = defineEntity<Operator, z.output<typeof shape>>({
  name: 'operator',
  plural: 'operators',
  idPrefix: 'opr',
  description: 'The people who may use the dashboard.',
  deleteEffect: 'their sessions end, and their events keep only their id',
  fields: operatorSchema,
  createFields: newOperatorSchema,
  createAnswer: { sign_in_url: z.string().optional() },
  columns: {
    Email: 'email',
    Name: 'name',
    Role: 'role',
    'Second factor': 'has_second_factor',
    'Last login': 'last_login_time',
  },
  filters: { email: text(320).optional() },
  conditions: { email: (email) => sql`email_key = ${emailKey(email)}` },
  config: false,

  shape,
  read: readOperator,
  present,
  nameOf: ({ fields }) => fields.email ?? fields.name,

  effects: ({ db }, before, after) => operatorEffects(db, before, after),
  warnings: ({ db }, operator) => (isActiveAdmin(operator) ? [] : heldCredentialWarnings(db, operator.id)),
  async toRow({ db }, { id, before, values }) {
    const { disabled, ...fields } = parse(before ? operatorSchema : newOperatorSchema, values);
    // Only the owner can lack an email address.
    if (before?.fields.email && !fields.email) throw invalid('email', 'is required');
    const other = fields.email && (await findOperator(db, fields.email, 'email'));
    if (other && other.id !== id) throw conflict('email', 'already belongs to another operator');
    if (before?.fields.role === 'admin' && fields.role !== 'admin' && !(await hasOtherAdmin(db, id)))
      throw conflict('role', 'cannot be changed, because this is the last admin; make another operator an admin first');
    return { ...changedRow(fields, disabled), email_key: fields.email ? emailKey(fields.email) : null };
  },
  async afterSave(context, operator, { before }) {
    const { id, disabled, fields } = operator;
    if (!isActiveAdmin(operator)) await revokeLinks(context.db, 'maker_id', id);
    if (disabled) await signOutOperator(context.db, id);
    else if (!before) return { sign_in_url: (await newOperatorLink(context, operator, 'invitation')).sign_in_url };
    // The address was corrected, so earlier links may have gone to the wrong person.
    else if (before.fields.email && emailKey(fields.email) !== emailKey(before.fields.email))
      await revokeLinks(context.db, 'operator_id', id);
    return undefined;
  },

  actions: [
    {
      name: 'inviteOperator',
      summary: 'Make a link to send to the operator',
      event: 'operator.invite',
      path: ':invite',
      answer: linkShape,
      async run(context, operator) {
        return { operator: present(operator), ...(await newOperatorLink(context, operator, 'invitation')) };
      },
    },
    {
      name: 'revokeOperator',
      summary: 'End the sessions and links of the operator',
      event: 'operator.revoke',
      path: ':revoke',
      answer: z.looseObject({ operator: shape }),
      run: ({ db }, operator) => signOutOperator(db, operator.id).then(() => ({ operator: present(operator) })),
    },
    {
      name: 'resetOperatorSecondFactor',
      summary: 'Reset the second factor of the operator',
      event: 'operator.reset_second_factor',
      path: ':reset_second_factor',
      answer: z.looseObject({ operator: shape, ...warningsShape }),
      // The reset is for a lost device, so it needs no code. The reset also clears the count of wrong codes.
      async run({ db, store }, operator) {
        const { id, sealedTotpKey } = operator;
        await db.updateTable('operators').set(NO_FACTOR).where('id', '=', id).execute();
        await signOutOperator(db, id);
        await forgetCodeGuesses(store, id);
        const warnings = sealedTotpKey
          ? undefined
          : [`the operator ${id} had no second factor; check that you meant this one`];
        return { operator: present({ ...operator, sealedTotpKey: undefined }), warnings };
      },
    },
  ],
});

export const linkOperator = defineOperation({
  name: 'linkOperator',
  summary: 'Make a dashboard link for the operator',
  event: 'operator.link',
  kind: 'change',
  permissions: ['operators:write'],
  route: { method: 'POST', path: '/operators:link' },
  body: operatorSchema.pick({ email: true }),
  answer: linkShape,
  async run(context, { body: { email } }) {
    const operator = await (email ? getOperator(context.db, email, 'email') : ownerOperator(context.db));
    context.event.objectId = operator.id;
    return { operator: present(operator), ...(await newOperatorLink(context, operator, 'sign-in')) };
  },
});
