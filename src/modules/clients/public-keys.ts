import { createPublicKey, type JsonWebKey } from 'node:crypto';
import type { JWK } from 'jose';
import { isJsonObject, type JsonObject } from '../../core/index.js';

export const ASSERTION_ALGS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'Ed25519',
  'EdDSA',
] as const;

const CURVES = ['P-256', 'P-384', 'P-521', 'Ed25519'];

/** Returns only the public key members of a JWK, or undefined if the key cannot verify client assertions. */
export function usablePublicKey(jwk: unknown): JWK | undefined {
  if (!isJsonObject(jwk) || 'd' in jwk || (jwk.use ?? 'sig') !== 'sig') return undefined;
  try {
    const key = createPublicKey({ key: jwk as JsonWebKey, format: 'jwk' });
    const clean = key.export({ format: 'jwk' });
    const bits = key.asymmetricKeyDetails?.modulusLength ?? 0;
    if (!(bits >= 2048 && bits <= 8192) && !CURVES.includes(clean.crv ?? '')) return undefined;
    return { ...clean, kid: typeof jwk.kid === 'string' && jwk.kid ? jwk.kid : undefined };
  } catch {
    return undefined;
  }
}

/** The usable keys among the first `max` keys of a JWK set. */
export function usablePublicKeys(set: unknown, max: number, isWanted = (_key: JsonObject) => true): JWK[] {
  const offered = isJsonObject(set) && Array.isArray(set.keys) ? set.keys.slice(0, max) : [];
  return offered.filter((key) => isJsonObject(key) && isWanted(key)).flatMap((key) => usablePublicKey(key) ?? []);
}
