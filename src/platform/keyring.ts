import { createHmac, createSecretKey, randomBytes, timingSafeEqual } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { LRUCache } from 'lru-cache';
import { readFact, recordFact } from './database/facts.js';
import type { Db } from './database/tables.js';

export const HASH_KEY = 'hash_key';
const OPENED_BYTES = 16 * 1024 * 1024;

/** Everything done with the master key, and with the hashing key that is sealed under it. */
export interface Keyring {
  /** HMAC-SHA-256. The purpose keeps a digest made for one use from serving another. */
  hash(purpose: string, value: string): string;
  /** AES-256-GCM, bound to `place`, so that a sealed value copied to another row does not open. */
  seal(place: string, value: string): Promise<string>;
  unseal(place: string, sealed: string): Promise<string>;
}

export function sameSecret(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}

function sealUnder(masterKey: Uint8Array, place: string, value: Uint8Array): Promise<string> {
  return new CompactEncrypt(value).setProtectedHeader({ alg: 'dir', enc: 'A256GCM', place }).encrypt(masterKey);
}

export function sealerFor(masterKey: Uint8Array): Keyring['seal'] {
  return (place, value) => sealUnder(masterKey, place, Buffer.from(value));
}

async function openUnder(masterKey: Uint8Array, sealed: string): Promise<[place: string, value: Uint8Array]> {
  const { plaintext, protectedHeader } = await compactDecrypt(sealed, masterKey, {
    keyManagementAlgorithms: ['dir'],
    contentEncryptionAlgorithms: ['A256GCM'],
  });
  return [String(protectedHeader.place), plaintext];
}

export function opens(masterKey: Uint8Array, sealed: string): Promise<boolean> {
  return openUnder(masterKey, sealed).then(Boolean, () => false);
}

/** The same value, bound to the same place, under another key. */
export async function reseal(sealed: string, from: Uint8Array, to: Uint8Array): Promise<string> {
  return sealUnder(to, ...(await openUnder(from, sealed)));
}

/** The sealed hashing key, by which a master key is known to be the right one. A new database has none. */
export function readSealedHashKey(db: Db): Promise<string | undefined> {
  return readFact(db, HASH_KEY);
}

/** Of several nodes that start together, one makes it and all get that one. */
export async function ensureSealedHashKey(db: Db, masterKey: Uint8Array): Promise<string> {
  await recordFact(db, HASH_KEY, await sealUnder(masterKey, HASH_KEY, Buffer.from(randomBytes(32).toString('hex'))));
  return (await readSealedHashKey(db)) ?? '';
}

export async function openKeyring(masterKey: Uint8Array, sealedHashKey: string): Promise<Keyring> {
  // The gateway opens the same values for each call. What a sealed text holds never changes, so this is never stale.
  const opened = new LRUCache<string, [place: string, value: string]>({
    maxSize: OPENED_BYTES,
    sizeCalculation: (_, sealed) => 2 * sealed.length,
  });
  async function open(sealed: string): Promise<[place: string, value: string]> {
    const [place, bytes] = await openUnder(masterKey, sealed);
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
