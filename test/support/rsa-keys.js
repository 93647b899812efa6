// Making RSA keys is a quarter of the tests' work, since every new server needs two. So they are kept between test
// files and runs. The nth key that a process asks for is the nth one kept, so no two servers of a test share a key.
import { createPublicKey } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { exportPKCS8, importPKCS8, importSPKI } from 'jose';
import { ROOT } from './processes.js';

const FOLDER = join(ROOT, 'node_modules/.cache/test-keys');
const generateKey = crypto.subtle.generateKey.bind(crypto.subtle);
let count = 0;

async function keptPair(algorithm) {
  const file = join(FOLDER, `${count++}.pem`);
  if (!existsSync(file)) {
    const { privateKey } = await generateKey(algorithm, true, ['sign', 'verify']);
    // Another test file may read it at any moment.
    mkdirSync(FOLDER, { recursive: true });
    writeFileSync(`${file}.${process.pid}`, await exportPKCS8(privateKey));
    renameSync(`${file}.${process.pid}`, file);
  }
  const pem = readFileSync(file, 'utf8');
  return {
    privateKey: await importPKCS8(pem, 'RS256', { extractable: true }),
    publicKey: await importSPKI(createPublicKey(pem).export({ type: 'spki', format: 'pem' }), 'RS256'),
  };
}

crypto.subtle.generateKey = (algorithm, ...rest) => {
  const { name, hash, modulusLength } = algorithm;
  const isRs256 = name === 'RSASSA-PKCS1-v1_5' && hash === 'SHA-256' && modulusLength === 2048;
  return isRs256 ? keptPair(algorithm) : generateKey(algorithm, ...rest);
};
