import { createPublicKey } from 'node:crypto';
import { readNamedFile } from '../../platform/files.js';

/** Reads a client's public keys: a JWK set, one JWK, or PEM public keys or certificates. */
export function readKeyFile(path: string): { keys: unknown } {
  const text = readNamedFile(path);
  if (/PRIVATE KEY-----|"d"\s*:/.test(text)) {
    throw new Error(`${path} holds a private key; give its public part, as from: openssl pkey -pubout`);
  }
  try {
    const blocks = text.replace(/\s*[\r\n]\s*/g, '\n').match(/-----BEGIN [\s\S]+?-----END [^-]+-----/g);
    // The certificates after the first in a chain are its issuers', whose keys are not the client's.
    const own = blocks?.[0]?.includes('CERTIFICATE') ? blocks.slice(0, 1) : blocks;
    if (own) return { keys: own.map((pem) => createPublicKey(pem).export({ format: 'jwk' })) };
    const json = JSON.parse(text);
    return { keys: json.keys ?? [json].flat() };
  } catch (cause) {
    throw new Error(`${path} is neither a PEM public key nor valid JSON with a JWK or a JWK set`, { cause });
  }
}
