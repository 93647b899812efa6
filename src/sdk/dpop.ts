import { createHash } from 'node:crypto';
import { calculateJwkThumbprint, EmbeddedJWK, type JWK, jwtVerify } from 'jose';
import { TokenError } from './errors.js';
import type { AccessTokenClaims } from './verify.js';

// DPoP (RFC 9449). The SDK, the token endpoint, userinfo and the gateway all check proofs here.

export const DPOP_ALGS = ['ES256', 'ES384', 'ES512', 'PS256', 'RS256', 'EdDSA', 'Ed25519'];

/** Seconds by which a proof's `iat` may differ from this clock. */
const WINDOW = 120;

const PRIVATE_MEMBERS = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth'];

/** The HTTP request that carried a DPoP proof. */
export interface ProofRequest {
  /** Its DPoP header. */
  proof: string | undefined;
  method: string;
  /** The URL that the caller requested. */
  url: string;
  /** Stores an id until a time in milliseconds, and returns whether it is new. Servers should share the store. */
  isFirstUse?(id: string, expireTime: number): boolean | Promise<boolean>;
}

// The proofs that this process has seen, oldest first.
const seen = new Map<string, number>();

function isFirstUseHere(id: string, expireTime: number): boolean {
  for (const [old, time] of seen) {
    if (time > Date.now()) break;
    seen.delete(old);
  }
  return !seen.has(id) && Boolean(seen.set(id, expireTime));
}

const sha256 = (text: string): string => createHash('sha256').update(text).digest('base64url');
const refused = (cause: string): TokenError => new TokenError('invalid_dpop_proof', `the DPoP proof ${cause}`);

/** The URL without its query, normalized as in RFC 3986 §6.2.2. */
function comparable(url: unknown): string | undefined {
  if (typeof url !== 'string' || !URL.canParse(url)) return undefined;
  const { origin, pathname } = new URL(url);
  const plain = (escaped: string): string => {
    const character = String.fromCharCode(Number.parseInt(escaped.slice(1), 16));
    return /[\w.~-]/.test(character) ? character : escaped.toUpperCase();
  };
  return origin + pathname.replace(/%[\da-f]{2}/gi, plain);
}

/** Validates a proof (§4.3), marks it as used, and returns the thumbprint of its key. */
export async function verifyProof(request: ProofRequest, bound?: { token: string; jkt: string }): Promise<string> {
  const { proof, method, url, isFirstUse = isFirstUseHere } = request;
  if (!proof) throw refused('is missing');
  const { payload, protectedHeader } = await jwtVerify(proof, EmbeddedJWK, {
    typ: 'dpop+jwt',
    algorithms: DPOP_ALGS,
  }).catch(() => {
    throw refused('is not one JWT of the type dpop+jwt, signed with the public key in its header');
  });
  const { jti, iat = 0, htm, htu, ath } = payload;
  const expected = comparable(url);
  if (typeof jti !== 'string' || !jti) throw refused('has no jti');
  if (htm !== method || !expected || comparable(htu) !== expected) throw refused(`is not for ${method} ${expected}`);
  if (Math.abs(Date.now() / 1000 - iat) > WINDOW)
    throw refused(`is more than ${WINDOW} seconds off this server's clock`);

  const jwk = protectedHeader.jwk as JWK;
  if (PRIVATE_MEMBERS.some((name) => name in jwk)) throw refused('has a private key in its header');
  const jkt = await calculateJwkThumbprint(jwk).catch(() => {
    throw refused('has a malformed key');
  });
  if (bound && ath !== sha256(bound.token)) throw refused('is not for this access token');
  if (bound && jkt !== bound.jkt) throw refused('is signed with another key than the token is bound to');
  if (!(await isFirstUse(sha256(`${jkt} ${jti}`), Math.ceil((iat + WINDOW + 1) * 1000))))
    throw refused('has been used');
  return jkt;
}

/** The token in an Authorization header, and whether it came under the DPoP scheme. */
export function readAuthorization(header: string | undefined): { token?: string; isDpop: boolean } {
  const [, scheme = '', token] = /^(Bearer|DPoP) +(\S+)$/i.exec(header ?? '') ?? [];
  return { token, isDpop: scheme.toLowerCase() === 'dpop' };
}

/** A bound token needs a proof, and any other token must be a Bearer token. Pass `request` only for the DPoP scheme. */
export async function checkBinding(
  token: string,
  { cnf }: AccessTokenClaims,
  request: ProofRequest | undefined,
): Promise<void> {
  if (cnf && request) await verifyProof(request, { token, jkt: cnf.jkt });
  else if (cnf)
    throw new TokenError('invalid_token', 'the token is bound to a key; send it as Authorization: DPoP, with a proof');
  else if (request)
    throw new TokenError('invalid_token', 'the token is bound to no key; send it as Authorization: Bearer');
}
