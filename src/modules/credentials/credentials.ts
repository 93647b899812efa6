import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { chosenId, flag, invalid, parse, setOf, text } from '../../core/fields.js';
import { excerpt } from '../../core/text.js';
import { changedRow, freeId, newRow, remove } from '../../management/rows.js';
import { exclusively, readFact, recordFact } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { type Client, type ClientFields, type ClientShelf, getClient, readClient } from '../clients/clients.js';
import { chosenSecret, newClientSecret, storeSecret } from '../clients/secrets.js';
import { findConnection, isOfType } from '../connections/connections.js';
import { voidLinks } from '../operators/operators.js';

const MANAGEMENT_SCOPES = [
  'postern:admin',
  'postern:read',
  'postern:bridge',
  'postern:clients',
  'postern:introspect',
] as const;
export type ManagementScope = (typeof MANAGEMENT_SCOPES)[number];

export const CREDENTIALS: ClientShelf = { kinds: ['credential'] };

export const credentialSchema = z.strictObject({
  name: text(200),
  description: text(1000).optional(),
  scopes: setOf(z.enum(MANAGEMENT_SCOPES), 20).default([]),
  connection_id: text(128).optional(),
  disabled: flag.default(false),
});
export const newCredentialSchema = credentialSchema.extend({
  id: chosenId.optional(),
  plain_secret: chosenSecret.optional(),
});

/** Whether `held` has one of `wanted`, or `postern:admin`, which may do everything. */
export function permits(held: readonly string[], wanted: readonly ManagementScope[]): boolean {
  return ['postern:admin', ...wanted].some((scope) => held.includes(scope));
}

function getCredential(db: Db, id: string): Promise<Client> {
  return getClient(db, CREDENTIALS, id);
}

/** `isNew` is false for a binding that stays as it is. Its bridge may have been deleted, and it then reaches nobody. */
async function checkBinding(db: Db, { scopes, connection_id }: ClientFields, isNew: boolean): Promise<void> {
  if (!connection_id) return;
  if (permits(scopes, [])) throw invalid('connection_id cannot be set with postern:admin, which reaches everything');
  if (isNew && !isOfType(await findConnection(db, connection_id), 'bridge'))
    throw invalid(`connection_id must name a bridge connection, and ${excerpt(connection_id)} is not one`);
}

async function insertCredential(store: Store, input: JsonObject): Promise<{ client: Client; plainSecret: string }> {
  const {
    id: chosen,
    plain_secret: plainSecret = newClientSecret(),
    disabled,
    ...fields
  } = parse(newCredentialSchema, input);
  await checkBinding(store.db, fields, true);
  const id = await freeId(store.db, 'clients', 'cred', chosen);
  await store.db
    .insertInto('clients')
    .values({ ...newRow(id, fields, disabled), kind: 'credential' })
    .execute();
  await storeSecret(store, id, plainSecret);
  return { client: await getCredential(store.db, id), plainSecret };
}

export function createCredential(store: Store, input: JsonObject): Promise<{ client: Client; plainSecret: string }> {
  return exclusively(store.db, (db) => insertCredential({ ...store, db }, input));
}

/**
 * Makes an admin credential from an id and a secret, once for each such pair. So one that was deleted
 * stays deleted after a restart, and a new pair is the way back in when every credential is lost.
 * Says whether it made one.
 */
export async function bootstrapCredential(store: Store, id: string, secret: string): Promise<boolean> {
  const fact = `bootstrap ${store.keyring.hash('bootstrap', `${id}\0${secret}`)}`;
  // Without the lock, so that a start waits for no other node's long change, and needs no room on the disk.
  if (await readFact(store.db, fact)) return false;
  return exclusively(store.db, async (db) => {
    if (!(await recordFact(db, fact, id))) return false;
    await db.deleteFrom('clients').where('id', '=', id).where('kind', '=', 'credential').execute();
    await voidLinks(db, 'maker_id', id);
    await insertCredential(
      { ...store, db },
      { id, plain_secret: secret, name: 'Bootstrap', scopes: ['postern:admin'] },
    );
    return true;
  });
}

export function isWorkingAdmin({ kind, disabled, fields }: Client): boolean {
  return kind === 'credential' && !disabled && permits(fields.scopes, []);
}

export async function hasAdmin(db: Db): Promise<boolean> {
  const rows = await db.selectFrom('clients').selectAll().where('kind', '=', 'credential').execute();
  return rows.map(readClient).some(isWorkingAdmin);
}

async function checkAdminIsLeft(trx: Db): Promise<void> {
  if (await hasAdmin(trx)) return;
  throw new Failure('conflict', 'this is the last working credential with postern:admin; create another one first');
}

export function updateCredential(db: Db, id: string, patch: JsonObject): Promise<Client> {
  return exclusively(db, async (trx) => {
    const current = await getCredential(trx, id);
    const { disabled, ...fields } = parse(credentialSchema, {
      ...current.fields,
      disabled: current.disabled,
      ...patch,
    });
    await checkBinding(trx, fields, fields.connection_id !== current.fields.connection_id);
    await trx.updateTable('clients').set(changedRow(fields, disabled)).where('id', '=', id).execute();
    await checkAdminIsLeft(trx);
    if (disabled || !permits(fields.scopes, [])) await voidLinks(trx, 'maker_id', id);
    return getCredential(trx, id);
  });
}

export function deleteCredential(db: Db, id: string): Promise<void> {
  return exclusively(db, async (trx) => {
    await getCredential(trx, id);
    await remove(trx, 'clients', 'credential', id);
    await voidLinks(trx, 'maker_id', id);
    await checkAdminIsLeft(trx);
  });
}
