import { createHmac, createSecretKey, randomBytes, timingSafeEqual } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { LRUCache } from 'lru-cache';
import { readFact, recordFact } from './database/facts.js';
import type { Db } from './database/tables.js';

export const HASH_KEY = 'hash_key';
const OPENED_BYTES = 16 * 1024 * 1024;

/** All operations that use the master key, or the hashing key that the master key encrypts. */
export interface Keyring {
  /** HMAC-SHA-256. The purpose prevents a digest for one use from being accepted for another use. */
  hash(purpose: string, value: string): string;
  /** AES-256-GCM, bound to `place`, so that a value that is copied to another row cannot be decrypted there. */
  seal(place: string, value: string): Promise<string>;
  unseal(place: string, sealed: string): Promise<string>;
}

export function sameSecret(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}

function encryptWith(masterKey: Uint8Array, place: string, value: Uint8Array): Promise<string> {
  return new CompactEncrypt(value).setProtectedHeader({ alg: 'dir', enc: 'A256GCM', place }).encrypt(masterKey);
}

export function sealerFor(masterKey: Uint8Array): Keyring['seal'] {
  return (place, value) => encryptWith(masterKey, place, Buffer.from(value));
}

async function decryptWith(masterKey: Uint8Array, sealed: string): Promise<[place: string, value: Uint8Array]> {
  const { plaintext, protectedHeader } = await compactDecrypt(sealed, masterKey, {
    keyManagementAlgorithms: ['dir'],
    contentEncryptionAlgorithms: ['A256GCM'],
  });
  return [String(protectedHeader.place), plaintext];
}

export function opens(masterKey: Uint8Array, sealed: string): Promise<boolean> {
  return decryptWith(masterKey, sealed).then(Boolean, () => false);
}

/** The same value, bound to the same place, under another key. */
export async function reseal(sealed: string, from: Uint8Array, to: Uint8Array): Promise<string> {
  return encryptWith(to, ...(await decryptWith(from, sealed)));
}

/** The encrypted hashing key, which also shows whether a master key is correct. A new database has none. */
export function readSealedHashKey(db: Db): Promise<string | undefined> {
  return readFact(db, HASH_KEY);
}

/** If several nodes start together, one node creates the key and all nodes get that key. */
export async function ensureSealedHashKey(db: Db, masterKey: Uint8Array): Promise<string> {
  await recordFact(db, HASH_KEY, await encryptWith(masterKey, HASH_KEY, Buffer.from(randomBytes(32).toString('hex'))));
  return (await readSealedHashKey(db)) ?? '';
}

export async function openKeyring(masterKey: Uint8Array, sealedHashKey: string): Promise<Keyring> {
  // The gateway decrypts the same values for each call. A ciphertext's content never changes, so no entry is stale.
  const opened = new LRUCache<string, [place: string, value: string]>({
    maxSize: OPENED_BYTES,
    sizeCalculation: (_, sealed) => 2 * sealed.length,
  });
  async function open(sealed: string): Promise<[place: string, value: string]> {
    const [place, bytes] = await decryptWith(masterKey, sealed);
    const entry: [string, string] = [place, Buffer.from(bytes).toString()];
    opened.set(sealed, entry);
    return entry;
  }
  const unseal: Keyring['unseal'] = async (place, sealed) => {
    const [boundTo, value] = opened.get(sealed) ?? (await open(sealed));
    if (boundTo !== place) throw new Error(`the sealed value in ${place} belongs to another row`);
    return value;
  };
  const hashKey = createSecretKey(await unseal(HASH_KEY, sealedHashKey), 'hex');
  return {
    hash: (purpose, value) => createHmac('sha256', hashKey).update(`${purpose}\0${value}`).digest('base64url'),
    seal: sealerFor(masterKey),
    unseal,
  };
}
