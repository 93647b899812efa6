import { randomBytes } from 'node:crypto';
import { DAY, text } from '../../core/fields.js';
import { newId } from '../../core/index.js';
import { field } from '../../management/field-info.js';
import type { Db, Store } from '../../platform/database/index.js';
import { WEBHOOK_SECRET } from '../../sdk/webhooks.js';

/** Each rotation within a day adds a signature to every request. */
const MAX_SIGNATURES = 10;

function isWellFormed(secret: string): boolean {
  const key = Buffer.from(secret.slice('whsec_'.length), 'base64');
  return WEBHOOK_SECRET.test(secret) && secret === secretFrom(key) && key.length >= 24 && key.length <= 64;
}

const secretFrom = (key: Buffer): string => `whsec_${key.toString('base64')}`;

export const secretField = field(
  text(200)
    .refine(
      isWellFormed,
      'must be whsec_ and 24 to 64 random bytes in base64; make one with: echo whsec_$(openssl rand -base64 32)',
    )
    .optional(),
  'Secret',
  { flag: '--secret-stdin', control: 'secret', help: 'Without it, Postern makes one.' },
);

export interface NewSecret {
  id: string;
  plain: string;
  hash: string;
  sealed: string;
}

const placeOf = (id: string): string => `webhook_secrets ${id}`;
const hashOf = ({ keyring }: Store, plain: string): string => keyring.hash('webhook secret', plain);

/** Call this before the transaction, since encrypting waits for another thread. */
export async function prepareSecret(store: Store, plain = secretFrom(randomBytes(32))): Promise<NewSecret> {
  const id = newId('whs');
  return { id, plain, hash: hashOf(store, plain), sealed: await store.keyring.seal(placeOf(id), plain) };
}

/** The webhook's earlier secret goes on signing for a day, so that its receiver can switch at any time. */
export async function replaceSecret(trx: Db, webhook_id: string, { id, hash, sealed }: NewSecret): Promise<void> {
  await trx
    .updateTable('webhook_secrets')
    .set({ expire_time: Date.now() + DAY * 1000 })
    .where('webhook_id', '=', webhook_id)
    .where('expire_time', 'is', null)
    .execute();
  const row = { id, create_time: Date.now(), webhook_id, hash, sealed_secret: sealed };
  await trx.insertInto('webhook_secrets').values(row).execute();
}

/** The current secret comes first. */
export async function signingSecrets({ db, keyring }: Store, webhookId: string): Promise<string[]> {
  const rows = await db
    .selectFrom('webhook_secrets')
    .select(['id', 'sealed_secret'])
    .where('webhook_id', '=', webhookId)
    .where((row) => row('expire_time', 'is', null).or('expire_time', '>', Date.now()))
    .orderBy((row) => row('expire_time', 'is', null), 'desc')
    .orderBy('expire_time', 'desc')
    .limit(MAX_SIGNATURES)
    .execute();
  return Promise.all(rows.map(({ id, sealed_secret }) => keyring.unseal(placeOf(id), sealed_secret)));
}

export async function stateOfSecret(
  store: Store,
  webhookId: string,
  plain: string,
): Promise<'new' | 'current' | 'replaced'> {
  const secrets = store.db.selectFrom('webhook_secrets').select('expire_time').where('webhook_id', '=', webhookId);
  const known = await secrets.where('hash', '=', hashOf(store, plain)).executeTakeFirst();
  return !known ? 'new' : known.expire_time === null ? 'current' : 'replaced';
}
