import { fieldFailure } from '../../core/index.js';

// An access token stays within 7 KiB, under the 8 KiB that proxies allow a header.
const MAX_TOKEN_BYTES = 7 * 1024;
// The JOSE header with its key id, an RS256 signature, and the dots.
const ENVELOPE_BYTES = 470;
// The claims that Postern adds: times, ids, and an issuer with the longest possible host name.
const FIXED_CLAIM_BYTES = 800;

/** Whether a token with these claims, plus the claims that Postern adds, is within the size limit. */
export function fitsInToken(claims: object, scopes: string[]): boolean {
  const bytes =
    Buffer.byteLength(JSON.stringify(Object.assign({}, claims, { scope: scopes.join(' '), scopes }))) +
    FIXED_CLAIM_BYTES;
  return Math.ceil((bytes * 4) / 3) + ENVELOPE_BYTES <= MAX_TOKEN_BYTES;
}

export function checkClientFits(claims: object, scopes: string[]): void {
  if (fitsInToken(claims, scopes)) return;
  throw fieldFailure(
    'claims_too_large',
    'custom_claims',
    'with the scopes and the audience would not fit in an access token of 7 KiB; use less of them',
  );
}
