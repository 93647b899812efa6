import { sql } from 'kysely';
import { conflict } from '../../core/index.js';
import type { ManagementScope } from '../../management/actor.js';
import { newRow } from '../../management/rows.js';
import { advisoryLock, type Db, type Store } from '../../platform/database/index.js';
import { type Client, findClient, readClient } from '../clients/clients.js';
import { storeSecret } from '../clients/secrets.js';

/** Whether `granted` has one of `wanted`, or `postern:admin`, which may do everything. */
export function hasScope(granted: readonly string[], wanted: readonly ManagementScope[]): boolean {
  return ['postern:admin', ...wanted].some((scope) => granted.includes(scope));
}

export function isWorkingAdmin({ kind, disabled, fields }: Client): boolean {
  return kind === 'credential' && !disabled && hasScope(fields.scopes, []);
}

export async function allCredentials(db: Db): Promise<Client[]> {
  const query = db.selectFrom('clients').selectAll().where('kind', '=', 'credential').orderBy('create_time');
  return (await query.execute()).map(readClient);
}

const credentialIds = (db: Db) => db.selectFrom('clients').select('id').where('kind', '=', 'credential');

export async function hasAdmin(db: Db, exceptId?: string): Promise<boolean> {
  return (await allCredentials(db)).some((client) => client.id !== exceptId && isWorkingAdmin(client));
}

/**
 * The credentials of which an operator may have a secret: each one that they created or added a secret to, and each
 * one that was created or given a secret by such a credential afterwards.
 */
export async function credentialsHeldBy(db: Db, operatorId: string): Promise<Client[]> {
  const all = await allCredentials(db);
  const secrets = await db
    .selectFrom('client_secrets')
    .select(['client_id as id', 'created_by as createdBy', 'create_time as createTime'])
    .where('client_id', 'in', credentialIds(db))
    .execute();
  const held = new Set([operatorId]);
  for (const { id, createdBy } of [...all, ...secrets].sort((a, b) => a.createTime - b.createTime))
    if (createdBy && held.has(createdBy)) held.add(id);
  return all.filter(({ id }) => held.has(id));
}

/** What a deleted credential has created is attributed to its own creator, so that `credentialsHeldBy` still finds it. */
export async function passOnCreations(trx: Db, { id, createdBy }: Client): Promise<void> {
  if (!createdBy) return;
  for (const [table, column] of [
    ['clients', 'id'],
    ['client_secrets', 'client_id'],
  ] as const)
    await trx
      .updateTable(table)
      .set({ created_by: createdBy })
      .where(sql.ref(column), 'in', credentialIds(trx))
      .where('created_by', '=', id)
      .execute();
}

/** For the first credential and for a recovery, where there is no actor yet. */
export async function insertAdminCredential(store: Store, id: string, secret: string, name: string): Promise<void> {
  if (await findClient(store.db, id)) throw conflict('id', 'is already in use; choose another', { value: id });
  await store.db
    .insertInto('clients')
    .values({ ...newRow(id, { name, scopes: ['postern:admin'] }), kind: 'credential' })
    .execute();
  await storeSecret(store, id, secret);
}

/** Take this lock in every change that could remove the last admin credential, or create the first. */
export const lockCredentials = (trx: Db): Promise<void> => advisoryLock(trx, 'admin credentials');
