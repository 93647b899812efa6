import { found } from '../../core/index.js';
import { changedRow, newRow } from '../../management/rows.js';
import { advisoryLock, type Db, lockRow } from '../../platform/database/index.js';
import { type Client, type ClientFields, findClient, readClient } from './clients.js';

// Clients whose id is the URL of their metadata document. The client's row also caches the document,
// so all nodes share one copy, and the copy survives a restart.

/** Every change to such a client takes a named lock first, because there may be no row to lock yet. */
async function findLocked(trx: Db, id: string): Promise<Client | undefined> {
  await advisoryLock(trx, `document ${id}`);
  await lockRow(trx, 'clients', id);
  return findClient(trx, id);
}

async function save(trx: Db, id: string, fields: ClientFields): Promise<Client> {
  // Only the operator decides whether the client is disabled.
  const { disabled: _, ...changes } = changedRow(fields, false);
  const kept = fields.copy?.isPinned ? { authorized_time: Date.now() } : {};
  const row = await trx
    .insertInto('clients')
    .values({ ...newRow(id, fields), kind: 'metadata_document', ...kept })
    .onConflict((existing) => existing.column('id').doUpdateSet({ ...changes, ...kept }))
    .returningAll()
    .executeTakeFirstOrThrow();
  return readClient(row);
}

/** Stores a copy that is fresh for `lifetime` milliseconds, unless the document was pinned during the fetch. */
export async function storeDocument(trx: Db, id: string, fields: ClientFields, lifetime: number): Promise<Client> {
  const current = await findLocked(trx, id);
  if (current?.fields.copy?.isPinned) return current;
  return save(trx, id, { ...fields, copy: { time: Date.now(), expireTime: Date.now() + lifetime, isPinned: false } });
}

export async function pinDocument(trx: Db, id: string, fields: ClientFields): Promise<Client> {
  await findLocked(trx, id);
  return save(trx, id, { ...fields, copy: { time: fields.copy?.time || Date.now(), expireTime: 0, isPinned: true } });
}

/** The document is fetched again at its next use. */
export async function unpinDocument(trx: Db, id: string): Promise<Client> {
  const client = await findLocked(trx, id);
  const { fields } = found(client?.kind === 'metadata_document' ? client : undefined, 'client', id);
  return save(trx, id, { ...fields, copy: { time: fields.copy?.time ?? 0, expireTime: 0, isPinned: false } });
}

/** The host has removed the document, so the cached copy must not be used as a fallback when the host is down later. */
export async function withdrawDocument(trx: Db, id: string): Promise<void> {
  const fields = (await findLocked(trx, id))?.fields;
  if (fields?.copy?.time && !fields.copy.isPinned)
    await save(trx, id, { ...fields, copy: { time: 0, expireTime: 0, isPinned: false } });
}
