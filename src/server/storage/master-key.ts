import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { moveFile, readTextFile, writePrivateFile } from '../../platform/files.js';
import { opens } from '../../platform/keyring.js';
import type { Settings } from '../settings.js';

export const MASTER_KEY_FORM = '32 bytes in hex or base64, as `openssl rand -hex 32` prints';

export function parseMasterKey(text: string): Uint8Array | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

export function keyFileOf({ dataDir }: Settings): string {
  return join(dataDir, 'master.key');
}

/** Holds the new key during a rotation. */
export function nextKeyFileOf(settings: Settings): string {
  return `${keyFileOf(settings)}.next`;
}

function readKeyFile(path: string): Uint8Array | undefined {
  const text = readTextFile(path);
  const key = text === undefined ? undefined : parseMasterKey(text.trim());
  if (text !== undefined && !key) throw new Error(`${path} does not hold a master key: 32 bytes in hex or base64`);
  return key;
}

export function writeKeyFile(path: string, key: Uint8Array = randomBytes(32)): Uint8Array {
  writePrivateFile(path, `${Buffer.from(key).toString('hex')}\n`);
  return key;
}

function givenKey(settings: Settings): Uint8Array | undefined {
  if (settings.masterKey || !settings.databaseUrl) return settings.masterKey ?? readKeyFile(keyFileOf(settings));
  throw new Error(
    'POSTERN_MASTER_KEY is required with PostgreSQL, and the same on every node: for a new database, what `openssl rand -hex 32` prints; for data from SQLite, what is in its master.key',
  );
}

/** Generates a key only for a new database, since a new key could not decrypt an existing database. */
export function keyForNewDatabase(settings: Settings): Uint8Array {
  return givenKey(settings) ?? writeKeyFile(keyFileOf(settings));
}

/** Finds the key that decrypts `sealed`. `what` names the origin of `sealed`, for the error message. */
export async function findMasterKey(settings: Settings, sealed: string, what: string): Promise<Uint8Array> {
  const [file, nextFile] = [keyFileOf(settings), nextKeyFileOf(settings)];
  const key = givenKey(settings);
  if (key && (await opens(key, sealed))) return key;
  // A key rotation may have been interrupted after it had re-encrypted everything.
  const next = settings.masterKey ? undefined : readKeyFile(nextFile);
  if (next && (await opens(next, sealed))) {
    moveFile(nextFile, file);
    return next;
  }
  if (!key) throw new Error(`the master key is missing: restore ${file}, or set POSTERN_MASTER_KEY`);
  throw new Error(
    `wrong master key: ${settings.masterKey ? 'POSTERN_MASTER_KEY' : file} is not the key that ${what} is sealed with`,
  );
}
