import { text } from '../../core/fields.js';
import { Failure, newId, newSecret } from '../../core/index.js';
import type { ObjectReader } from '../../platform/cache.js';
import {
  DatabaseUnavailable,
  type Db,
  prepared,
  readFact,
  recordFact,
  type Store,
  type Tables,
} from '../../platform/database/index.js';
import { sameSecret } from '../../platform/keyring.js';

/** Secret scanners can search for this prefix. */
const SECRET_PREFIX = 'postern_sk_';
// Updating `last_used_time` for every token would cost more than issuing the token.
const LAST_USED_PRECISION = 60_000;

export type Secret = Tables['client_secrets'];

/** A secret that an admin imports. */
export const chosenSecret = text(512)
  .min(32)
  .regex(/^[\x20-\x7e]*$/, 'may hold only printable ASCII characters');

export function isUnexpired(secret: Secret): boolean {
  return Date.now() < (secret.expire_time ?? Infinity);
}

export function newClientSecret(): string {
  return newSecret(SECRET_PREFIX);
}

function hashOf({ keyring }: Store, clientId: string, plain: string): string {
  return keyring.hash('client secret', `${clientId}\0${plain}`);
}

export async function storeSecret(
  store: Store,
  clientId: string,
  plain: string,
  { expireTime, createdBy }: { expireTime?: number; createdBy?: string } = {},
): Promise<Secret> {
  const secret = {
    id: newId('sks'),
    create_time: Date.now(),
    client_id: clientId,
    hash: hashOf(store, clientId, plain),
    suffix: plain.slice(-4),
    expire_time: expireTime ?? null,
    last_used_time: null,
    created_by: createdBy ?? null,
  };
  await store.db.insertInto('client_secrets').values(secret).execute();
  return secret;
}

const deletionFact = (hash: string): string => `deleted secret ${hash}`;

/** The hash is kept, so that a configuration file that still contains the secret does not restore the secret. */
export async function removeSecret(trx: Db, { id, hash }: Secret): Promise<void> {
  await trx.deleteFrom('client_secrets').where('id', '=', id).execute();
  await recordFact(trx, deletionFact(hash), id);
}

export async function wasDeleted(store: Store, clientId: string, plain: string): Promise<boolean> {
  return (await readFact(store.db, deletionFact(hashOf(store, clientId, plain)))) !== undefined;
}

const secretsOf = prepared((db, { clientId }: { clientId: string }) =>
  db.selectFrom('client_secrets').selectAll().where('client_id', '=', clientId),
);

export async function listSecrets(db: Db, clientId: string): Promise<Secret[]> {
  const { rows } = await secretsOf(db, { clientId });
  return rows.toSorted((a, b) => a.create_time - b.create_time || (a.id < b.id ? -1 : 1));
}

/** The secrets that equal one of the spellings. This does not update `last_used_time`. */
export function matchingSecrets(store: Store, secrets: Secret[], ...spellings: string[]): Secret[] {
  const hashes = [...new Set(spellings)].map((plain) => hashOf(store, secrets[0]?.client_id ?? '', plain));
  return secrets.filter(({ hash }) => hashes.some((given) => sameSecret(hash, given)));
}

const saveLastUse = prepared((db, { id, now }: { id: string; now: number }) =>
  db.updateTable('client_secrets').set({ last_used_time: now }).where('id', '=', id),
);

async function noteUse(db: Db, secret: Secret): Promise<void> {
  const now = Date.now();
  if (now - (secret.last_used_time ?? 0) <= LAST_USED_PRECISION) return;
  // This is the one change to a cached row. No check depends on it, and without it each request would write again.
  secret.last_used_time = now;
  try {
    await saveLastUse(db, { id: secret.id, now });
  } catch (error) {
    // Machine clients must still get tokens when the disk is full.
    if (!(error instanceof DatabaseUnavailable)) throw error;
  }
}

/** Whether one of the spellings is a secret of the client. Throws a specific error if that secret has expired. */
export async function verifySecret(
  store: Store,
  objects: ObjectReader,
  clientId: string,
  ...spellings: string[]
): Promise<boolean> {
  const matches = matchingSecrets(store, await objects.get(listSecrets, clientId), ...spellings);
  const secret = matches.find(isUnexpired);
  if (matches.length && !secret) throw new Failure('invalid_client', 'this client secret has expired');
  if (secret) await noteUse(store.db, secret);
  return secret !== undefined;
}
