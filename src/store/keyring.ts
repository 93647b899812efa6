import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { readFact, recordFact } from './facts.js';
import type { Db } from './tables.js';

const HASH_KEY = 'hash_key';

/** Everything done with the master key, and with the hashing key that is sealed under it. */
export interface Keyring {
  /** HMAC-SHA-256. The purpose keeps a digest made for one use from serving another. */
  hash(purpose: string, value: string): string;
  /** AES-256-GCM, bound to `place`, so that a sealed value copied to another row does not open. */
  seal(place: string, value: string): Promise<string>;
  unseal(place: string, sealed: string): Promise<string>;
}

export class WrongMasterKey extends Error {}

export function sameSecret(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}

export async function hasKeyring(db: Db): Promise<boolean> {
  return (await readFact(db, HASH_KEY)) !== undefined;
}

export async function openKeyring(db: Db, masterKey: Uint8Array): Promise<Keyring> {
  const seal: Keyring['seal'] = (place, value) =>
    new CompactEncrypt(Buffer.from(value)).setProtectedHeader({ alg: 'dir', enc: 'A256GCM', place }).encrypt(masterKey);

  const unseal: Keyring['unseal'] = async (place, sealed) => {
    const { plaintext, protectedHeader } = await compactDecrypt(sealed, masterKey, {
      keyManagementAlgorithms: ['dir'],
      contentEncryptionAlgorithms: ['A256GCM'],
    });
    if (protectedHeader.place !== place) throw new Error(`the sealed value in ${place} belongs to another row`);
    return Buffer.from(plaintext).toString();
  };

  await recordFact(db, HASH_KEY, await seal(HASH_KEY, randomBytes(32).toString('hex')));
  const sealed = (await readFact(db, HASH_KEY)) ?? '';
  const hex = await unseal(HASH_KEY, sealed).catch((cause: unknown) => {
    throw new WrongMasterKey('the master key does not open this database', { cause });
  });
  const hashKey = Buffer.from(hex, 'hex');

  return {
    hash: (purpose, value) => createHmac('sha256', hashKey).update(`${purpose}\0${value}`).digest('base64url'),
    seal,
    unseal,
  };
}
