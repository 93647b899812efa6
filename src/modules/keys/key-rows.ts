import { exportJWK, generateKeyPair, type JWK } from 'jose';
import { MAX_TOKEN_LIFETIME } from '../../core/fields.js';
import { newId } from '../../core/index.js';
import { advisoryLock, type Db, type Store, type Tables } from '../../platform/database/index.js';

// Each algorithm in use has one key that signs and one that is next. A revoked key has no row.

export type SigningAlg = 'RS256' | 'ES256';
export type KeyRow = Tables['signing_keys'];
type SpareKey = Omit<KeyRow, 'create_time' | 'activate_time' | 'retire_time'>;

/** The longest token lifetime, plus an hour for nodes and clocks that are behind. */
const PUBLISHED_AFTER_ROTATION = MAX_TOKEN_LIFETIME * 1000 + 3_600_000;

const sealLabel = (kid: string): string => `signing_keys ${kid}`;

/** When a key stops being published. The last keys of an unused algorithm stay, since the setting may change back. */
export const expireTimeOf = (row: KeyRow): number => (row.retire_time ?? Infinity) + PUBLISHED_AFTER_ROTATION;

/** Oldest first. */
export function readKeyRows(db: Db): Promise<KeyRow[]> {
  return db.selectFrom('signing_keys').selectAll().orderBy('create_time').orderBy('id').execute();
}

export function pairOf(rows: KeyRow[], alg: string): { current?: KeyRow; next?: KeyRow } {
  const live = rows.filter((row) => row.alg === alg && row.retire_time === null);
  return {
    current: live.find((row) => row.activate_time !== null),
    next: live.find((row) => row.activate_time === null),
  };
}

export async function privateJwkOf({ keyring }: Store, row: KeyRow): Promise<JWK> {
  return JSON.parse(await keyring.unseal(sealLabel(row.id), row.sealed_private_jwk ?? ''));
}

async function generateSpareKey({ keyring }: Store, alg: SigningAlg): Promise<SpareKey> {
  const pair = await generateKeyPair(alg, { extractable: true });
  const about = { kid: newId('key'), alg, use: 'sig' };
  const privateJwk = JSON.stringify({ ...(await exportJWK(pair.privateKey)), ...about });
  return {
    id: about.kid,
    alg,
    public_jwk: JSON.stringify({ ...(await exportJWK(pair.publicKey)), ...about }),
    sealed_private_jwk: await keyring.seal(sealLabel(about.kid), privateJwk),
  };
}

/** Generating a key is slow, so the two keys that a change may need are generated before the transaction. */
export const generateSpareKeys = (store: Store, alg: SigningAlg): Promise<[SpareKey, SpareKey]> =>
  Promise.all([generateSpareKey(store, alg), generateSpareKey(store, alg)]);

export const lockKeys = (trx: Db): Promise<void> => advisoryLock(trx, 'signing keys');

/** Deletes expired keys, activates the next key if no key signs, and adds the keys that are then missing. */
export async function addMissingKeys(trx: Db, [first, second]: [SpareKey, SpareKey]): Promise<void> {
  await lockKeys(trx);
  const now = Date.now();
  await trx
    .deleteFrom('signing_keys')
    .where('retire_time', '<', now - PUBLISHED_AFTER_ROTATION)
    .execute();
  const rows = await readKeyRows(trx);
  const { current, next } = pairOf(rows, first.alg);
  if (current && next) return;

  // Keys have the same `create_time` only if they were published together. `rotationWarnings` relies on that.
  const create_time = Math.max(now, ...rows.map((row) => row.create_time + 1));
  const added = [{ ...second, create_time }, ...(current || next ? [] : [{ ...first, create_time }])];
  await trx.insertInto('signing_keys').values(added).execute();
  if (!current)
    await trx
      .updateTable('signing_keys')
      .set({ activate_time: now })
      .where('id', '=', (next ?? first).id)
      .execute();
}
