import { z } from 'zod';
import { found } from '../../core/failure.js';
import { text } from '../../core/fields.js';
import { newId } from '../../core/ids.js';
import { field } from '../../management/field-info.js';
import { fromRow, newRow, type StoredObject } from '../../management/rows.js';
import { disabledField } from '../../management/shapes.js';
import { readFact, replaceFact } from '../../platform/database/facts.js';
import { lockRule } from '../../platform/database/locks.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import { emailAddress } from '../users/identity.js';
import { emailKey } from '../users/users.js';

// The people who may use the dashboard. Nothing links one to a user, not even the same address.

const OWNER = 'owner';

export const operatorSchema = z.strictObject({
  email: field(emailAddress.optional(), 'Email', { help: 'They sign in with it.' }),
  name: field(text(200).optional(), 'Name'),
  disabled: disabledField,
});

type OperatorFields = Omit<z.output<typeof operatorSchema>, 'disabled'>;

export interface Operator extends StoredObject<OperatorFields> {
  passwordHash: string | undefined;
  /** Their second factor, once a code has confirmed it. */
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

/**
 * The operator that stands for whoever holds an admin credential, so that nobody acts in an invited person's name
 * by accident. It is made at first use, and again if it has been deleted.
 */
export async function ownerOperator(trx: Db): Promise<Operator> {
  await lockRule(trx, OWNER);
  const existing = await findOperator(trx, (await readFact(trx, OWNER)) ?? '');
  if (existing) return existing;
  const id = newId('opr');
  await trx
    .insertInto('operators')
    .values(newRow(id, { name: 'Owner' }))
    .execute();
  await replaceFact(trx, OWNER, id);
  return getOperator(trx, id);
}

export async function voidLinks(db: Db, by: 'operator_id' | 'maker_id', id: string): Promise<void> {
  await db.deleteFrom('operator_links').where(by, '=', id).execute();
}

/**
 * Ends an operator's sessions but `keptSessionId`, their links, and their sign-ins that wait for a code.
 * If someone else may have been in the account, so go the links that were made in their name.
 */
export async function signOutOperator(
  db: Db,
  id: string,
  { keptSessionId = '', mayBeCompromised = true } = {},
): Promise<void> {
  await voidLinks(db, 'operator_id', id);
  if (mayBeCompromised) await voidLinks(db, 'maker_id', id);
  await db.deleteFrom('operator_challenges').where('operator_id', '=', id).execute();
  await db.deleteFrom('operator_sessions').where('operator_id', '=', id).where('id', '!=', keptSessionId).execute();
}
