import { z } from 'zod';
import { changedRow, newRow } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import { type Client, type ClientFields, findClient, getClient } from './clients.js';

// A client whose id is the URL of its metadata document. Its row is also the cache of that document,
// so all nodes share one copy, and a restart loses none.

export const pinSchema = z.strictObject({ document: z.record(z.string(), z.unknown()).optional() });

const DOCUMENTS = { kinds: ['metadata_document' as const] };

async function save(trx: Db, id: string, fields: ClientFields): Promise<Client> {
  // Whether it is disabled is the operator's to say.
  const { disabled: _, ...changes } = changedRow(fields, false);
  const kept = fields.copy?.isPinned ? { authorized_time: Date.now() } : {};
  await trx
    .insertInto('clients')
    .values({ ...newRow(id, fields), kind: 'metadata_document', ...kept })
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ ...changes, ...kept }))
    .execute();
  return getClient(trx, DOCUMENTS, id);
}

/** Stores a copy that is fresh for `lifetime` milliseconds. A fetch that a pin has overtaken changes nothing. */
export function storeDocument(db: Db, id: string, fields: ClientFields, lifetime: number): Promise<Client> {
  return exclusively(db, async (trx) => {
    const current = await findClient(trx, id);
    if (current?.fields.copy?.isPinned) return current;
    return save(trx, id, { ...fields, copy: { time: Date.now(), expireTime: Date.now() + lifetime, isPinned: false } });
  });
}

export function pinDocument(db: Db, id: string, fields: ClientFields): Promise<Client> {
  const copy = { time: fields.copy?.time || Date.now(), expireTime: 0, isPinned: true };
  return exclusively(db, (trx) => save(trx, id, { ...fields, copy }));
}

/** The document is fetched again at its next use. */
export function unpinDocument(db: Db, id: string): Promise<Client> {
  return exclusively(db, async (trx) => {
    const { fields } = await getClient(trx, DOCUMENTS, id);
    return save(trx, id, { ...fields, copy: { time: fields.copy?.time ?? 0, expireTime: 0, isPinned: false } });
  });
}

/** Its host has taken the document back, so the copy must not stand in if that host later fails to answer. */
export function withdrawDocument(db: Db, id: string): Promise<void> {
  return exclusively(db, async (trx) => {
    const fields = (await findClient(trx, id))?.fields;
    if (!fields?.copy?.time || fields.copy.isPinned) return;
    await save(trx, id, { ...fields, copy: { time: 0, expireTime: 0, isPinned: false } });
  });
}
