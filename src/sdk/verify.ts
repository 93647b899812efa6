import { errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { TokenError } from './errors.js';

export interface AccessTokenClaims {
  iss: string;
  /** The user's id as your login posted it, or Postern's for any other user; the client's id if there is no user. */
  sub: string;
  /** An identity provider's id for the user. */
  external_sub?: string;
  aud: string[];
  client_id: string;
  iat: number;
  nbf: number;
  exp: number;
  jti: string;
  scope: string;
  scopes: string[];
  /** The grant's id. Only a user's token has one. */
  sid?: string;
  oid?: string;
  external_oid?: string;
  email?: string;
  email_verified?: boolean;
  name?: string;
  roles?: string[];
  groups?: string[];
  custom_claims?: Record<string, unknown>;
  /** The DPoP key that the token is bound to. */
  cnf?: { jkt: string };
  [claim: string]: unknown;
}

export const IDENTITY_TOKEN_TYPE = 'postern-identity+jwt';

export interface Expectations {
  /** The token's `typ`, if it is not an access token. */
  typ?: typeof IDENTITY_TOKEN_TYPE;
  issuer?: string | string[];
  audience?: string | string[];
  clockTolerance?: number;
}

function explain(error: unknown, { issuer, audience, typ }: Expectations): string {
  if (error instanceof errors.JWTExpired) return 'the token has expired';
  if (error instanceof errors.JWKSNoMatchingKey)
    return 'the token is signed with a key that the issuer does not publish';
  if (!(error instanceof errors.JWTClaimValidationFailed)) return 'the token is not a JWT with a valid signature';
  const { claim, payload } = error;
  if (claim === 'iss') return `the token was issued by ${payload.iss}, not by ${issuer}`;
  if (claim === 'aud') return `the token is meant for ${payload.aud}, not for ${audience}`;
  if (claim === 'nbf') return "the token is not valid yet; check this server's clock";
  return `the token is not ${typ ? "the gateway's identity token" : 'an access token'}`;
}

/** The one verifier of access tokens. Postern itself uses it too. */
export async function verifyAccessToken(
  token: string,
  keys: JWTVerifyGetKey,
  expected: Expectations,
): Promise<AccessTokenClaims> {
  try {
    const { payload } = await jwtVerify<AccessTokenClaims>(token, keys, {
      ...expected,
      algorithms: ['RS256', 'ES256'],
      typ: expected.typ ?? 'at+jwt',
      requiredClaims: ['sub', 'client_id', 'exp', 'scopes'],
    });
    return payload;
  } catch (cause) {
    throw cause instanceof TokenError ? cause : new TokenError('invalid_token', explain(cause, expected), { cause });
  }
}

export function checkScopes(claims: AccessTokenClaims, required: readonly string[]): void {
  const missing = required.filter((scope) => !claims.scopes.includes(scope));
  if (missing.length) throw new TokenError('insufficient_scope', `the token lacks the scope ${missing.join(' ')}`);
}
