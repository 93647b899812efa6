import { z } from 'zod';
import { text } from '../../core/fields.js';
import { found, newId } from '../../core/index.js';
import { ROLES, type Role } from '../../management/actor.js';
import { field } from '../../management/field-info.js';
import { fromRow, newRow, type StoredObject } from '../../management/rows.js';
import { disabledField } from '../../management/shapes.js';
import { advisoryLock, type Db, readFact, replaceFact, type Tables } from '../../platform/database/index.js';
import { emailAddress } from '../users/identity.js';
import { emailKey } from '../users/users.js';

// The people who may use the dashboard. An operator is never linked to a user, even if both have the same address.

const OWNER = 'owner';

const role = field(z.enum(Object.keys(ROLES) as Role[]), 'Role', {
  choices: Object.fromEntries(Object.entries(ROLES).map(([name, { description }]) => [name, description])),
});

export const operatorSchema = z.strictObject({
  email: field(emailAddress.optional(), 'Email', { help: 'They sign in with it.' }),
  name: field(text(200).optional(), 'Name'),
  role,
  disabled: disabledField,
});

/** Only a new operator has a default role, so resetting a role can't raise it. */
export const newOperatorSchema = operatorSchema.required({ email: true }).extend({ role: role.default('admin') });

type OperatorFields = Omit<z.output<typeof operatorSchema>, 'disabled'>;

export interface Operator extends StoredObject<OperatorFields> {
  passwordHash: string | undefined;
  /** The encrypted key of the second factor. It is set only after a code has confirmed the key. */
  sealedTotpKey: string | undefined;
  lastLoginTime: number | undefined;
}

export function readOperator(row: Tables['operators']): Operator {
  return {
    ...fromRow<OperatorFields>(row),
    passwordHash: row.password_hash ?? undefined,
    sealedTotpKey: row.sealed_totp_key ?? undefined,
    lastLoginTime: row.last_login_time ?? undefined,
  };
}

export async function findOperator(db: Db, value: string, by: 'id' | 'email' = 'id'): Promise<Operator | undefined> {
  const all = db.selectFrom('operators').selectAll();
  const query = by === 'id' ? all.where('id', '=', value) : all.where('email_key', '=', emailKey(value));
  const row = await query.executeTakeFirst();
  return row && readOperator(row);
}

export async function getOperator(db: Db, value: string, by: 'id' | 'email' = 'id'): Promise<Operator> {
  return found(await findOperator(db, value, by), 'operator', value, by);
}

export const isActiveAdmin = (operator: Pick<Operator, 'disabled' | 'fields'> | undefined): boolean =>
  operator?.disabled === false && operator.fields.role === 'admin';

export async function hasOtherAdmin(trx: Db, id: string): Promise<boolean> {
  await advisoryLock(trx, 'admin operators');
  const others = await trx.selectFrom('operators').selectAll().where('id', '!=', id).execute();
  return others.map(readOperator).some(isActiveAdmin);
}

export const ownerId = (db: Db): Promise<string | undefined> => readFact(db, OWNER);

/**
 * The shared operator for anyone who has an admin credential, so that nobody acts as an invited person by accident.
 * The owner is created at first use, and created again if it has been deleted.
 */
export async function ownerOperator(trx: Db): Promise<Operator> {
  await advisoryLock(trx, OWNER);
  const existing = await findOperator(trx, (await ownerId(trx)) ?? '');
  if (existing) return existing;
  const id = newId('opr');
  await trx
    .insertInto('operators')
    .values(newRow(id, { name: 'Owner', role: 'admin' }))
    .execute();
  await replaceFact(trx, OWNER, id);
  return getOperator(trx, id);
}

export async function revokeLinks(db: Db, by: 'operator_id' | 'maker_id', id: string): Promise<void> {
  await db.deleteFrom('operator_links').where(by, '=', id).execute();
}

/**
 * Deletes an operator's sessions (except `keptSessionId`), sign-in links and pending second-factor challenges.
 * If the account may be compromised, this also deletes the links that the operator created for others.
 */
export async function signOutOperator(
  db: Db,
  id: string,
  { keptSessionId = '', mayBeCompromised = true } = {},
): Promise<void> {
  await revokeLinks(db, 'operator_id', id);
  if (mayBeCompromised) await revokeLinks(db, 'maker_id', id);
  await db.deleteFrom('operator_challenges').where('operator_id', '=', id).execute();
  await db.deleteFrom('operator_sessions').where('operator_id', '=', id).where('id', '!=', keptSessionId).execute();
}
