import { createPrivateKey, type JsonWebKey, sign } from 'node:crypto';
import { promisify } from 'node:util';
import type { JWK, JWTPayload } from 'jose';
import type { SigningAlg } from './key-rows.js';

export type Signer = (claims: JWTPayload, typ: string) => Promise<string>;

const encoded = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

const signOnPool = promisify(sign);

/** Signs JWTs (RFC 7515 §7.1) on the thread pool. jose uses WebCrypto, which takes far more time on the main thread. */
export function signerOf(privateJwk: JWK, alg: SigningAlg, kid: string): Signer {
  // RFC 7518 §3.4 requires this encoding for ECDSA. An RSA key ignores the option.
  const key = {
    key: createPrivateKey({ key: privateJwk as JsonWebKey, format: 'jwk' }),
    dsaEncoding: 'ieee-p1363',
  } as const;
  const headers: Record<string, string> = {};
  return async (claims, typ) => {
    headers[typ] ??= encoded({ alg, typ, kid });
    const input = `${headers[typ]}.${encoded(claims)}`;
    const signature = await signOnPool('sha256', Buffer.from(input), key);
    return `${input}.${signature.toString('base64url')}`;
  };
}
