import { randomBytes } from 'node:crypto';
import { readTextFile, writePrivateFile } from './private-files.js';

export function parseMasterKey(text: string): Uint8Array | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

/** Reads the key file. One is made only for a new database: a new key would open nothing in an old one. */
export function masterKeyFromFile(path: string, isNewDatabase: boolean): Uint8Array {
  let text = readTextFile(path);
  if (text === undefined) {
    if (!isNewDatabase) throw new Error(`the master key is missing: restore ${path}, or set POSTERN_MASTER_KEY`);
    text = randomBytes(32).toString('hex');
    writePrivateFile(path, `${text}\n`);
  }
  const key = parseMasterKey(text.trim());
  if (!key) throw new Error(`${path} does not hold a master key: 32 bytes in hex or base64`);
  return key;
}
