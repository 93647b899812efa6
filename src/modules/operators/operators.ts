import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { flag, invalid, parse, text } from '../../core/fields.js';
import { newId } from '../../core/ids.js';
import { type Page, readPage } from '../../management/paging.js';
import { changedRow, found, fromRow, newRow, remove, type StoredObject } from '../../management/rows.js';
import { matching, searchQuery } from '../../management/search.js';
import { exclusively, readFact, replaceFact } from '../../platform/database/facts.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { emailAddress } from '../users/identity.js';
import { emailKey } from '../users/users.js';

// The people who may use the dashboard. Nothing links one to a user, not even the same address.

const OWNER = 'owner';

export const operatorSchema = z.strictObject({
  email: emailAddress.optional(),
  name: text(200).optional(),
  disabled: flag.default(false),
});
export const newOperatorSchema = operatorSchema.required({ email: true });
export const operatorQuery = searchQuery.extend({ email: text(320).optional() });

type OperatorFields = Omit<z.output<typeof operatorSchema>, 'disabled'>;

export interface Operator extends StoredObject<OperatorFields> {
  passwordHash: string | undefined;
  /** Their second factor, once a code has confirmed it. */
  sealedTotpKey: string | undefined;
  lastLoginTime: number | undefined;
}

function read(row: Tables['operators']): Operator {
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
  return row && read(row);
}

export async function getOperator(db: Db, value: string, by: 'id' | 'email' = 'id'): Promise<Operator> {
  return found(await findOperator(db, value, by), 'operator', value, by);
}

export function listOperators(db: Db, input: JsonObject): Promise<Page<Operator>> {
  const { email, ...page } = parse(operatorQuery, input);
  const all = matching(db.selectFrom('operators').selectAll(), page.search);
  return readPage(email ? all.where('email_key', '=', emailKey(email)) : all, page, read);
}

async function freeEmail(trx: Db, id: string, email: string | undefined): Promise<{ email_key: string | null }> {
  const owner = email && (await findOperator(trx, email, 'email'));
  if (owner && owner.id !== id) throw new Failure('conflict', 'email already belongs to another operator');
  return { email_key: email ? emailKey(email) : null };
}

async function insert(trx: Db, fields: OperatorFields, disabled = false): Promise<Operator> {
  const id = newId('opr');
  const row = { ...newRow(id, fields, disabled), ...(await freeEmail(trx, id, fields.email)) };
  await trx.insertInto('operators').values(row).execute();
  return getOperator(trx, id);
}

export function createOperator(db: Db, input: JsonObject): Promise<Operator> {
  const { disabled, ...fields } = parse(newOperatorSchema, input);
  return exclusively(db, (trx) => insert(trx, fields, disabled));
}

/**
 * The operator that stands for whoever holds an admin credential, so that nobody acts in an invited person's name
 * by accident. It is made at first use, and again if it has been deleted.
 */
export function ownerOperator(db: Db): Promise<Operator> {
  return exclusively(db, async (trx) => {
    const owner =
      (await findOperator(trx, (await readFact(trx, OWNER)) ?? '')) ?? (await insert(trx, { name: 'Owner' }));
    await replaceFact(trx, OWNER, owner.id);
    return owner;
  });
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
  { keptSessionId = '', isInDoubt = true } = {},
): Promise<void> {
  await voidLinks(db, 'operator_id', id);
  if (isInDoubt) await voidLinks(db, 'maker_id', id);
  await db.deleteFrom('operator_challenges').where('operator_id', '=', id).execute();
  await db.deleteFrom('operator_sessions').where('operator_id', '=', id).where('id', '!=', keptSessionId).execute();
}

export function updateOperator(db: Db, id: string, patch: JsonObject): Promise<Operator> {
  return exclusively(db, async (trx) => {
    const before = await getOperator(trx, id);
    const { disabled, ...fields } = parse(operatorSchema, { ...before.fields, disabled: before.disabled, ...patch });
    if (before.fields.email && !fields.email) throw invalid('email is required');
    const row = { ...changedRow(fields, disabled), ...(await freeEmail(trx, id, fields.email)) };
    await trx.updateTable('operators').set(row).where('id', '=', id).execute();
    if (disabled) await signOutOperator(trx, id);
    // A link may have gone to the wrong address.
    else if (before.fields.email && row.email_key !== emailKey(before.fields.email))
      await voidLinks(trx, 'operator_id', id);
    return getOperator(trx, id);
  });
}

export function deleteOperator(db: Db, id: string): Promise<void> {
  return remove(db, 'operators', 'operator', id);
}
