import { decodeJwt, decodeProtectedHeader, errors, type JWK, jwtVerify } from 'jose';
import { z } from 'zod';
import { foreignId, text } from '../../../core/fields.js';
import { checkJson, excerpt, Failure, type JsonObject } from '../../../core/index.js';
import { parse } from '../../../core/validation.js';
import { ASSERTION_ALGS } from '../../../modules/clients/public-keys.js';
import { mayHaveSigned } from '../../../platform/outbound/key-cache.js';

// Parses and verifies an Identity Assertion JWT Authorization Grant (draft-ietf-oauth-identity-assertion-authz-grant).

const TYPE = 'oauth-id-jag+jwt';
/** Seconds by which the provider's clock may differ from ours. */
const CLOCK_TOLERANCE = 30;
/** Seconds. The MCP extension requires short-lived assertions, and each assertion's id is stored until it expires. */
const MAX_LIFETIME = 3600;

const oneOrMore = z.preprocess((value) => (typeof value === 'string' ? [value] : value), z.array(text(2000)).min(1));
const time = z.number({ error: (issue) => (issue.input === undefined ? undefined : 'must be a time in seconds') });

const claimsSchema = z.object({
  iss: z.string().max(2000),
  sub: foreignId,
  aud: oneOrMore,
  client_id: z.string(),
  jti: z.string(),
  exp: time,
  iat: time,
  resource: oneOrMore.optional(),
  scope: z.string().optional(),
  tenant: foreignId.optional(),
  aud_tenant: foreignId.optional(),
  // These details could restrict what the scopes allow, and our tokens cannot express such a restriction.
  authorization_details: z.array(z.never('is not supported; the provider must grant by scope alone')).optional(),
  cnf: z.object({ jkt: z.string().min(1) }).optional(),
});

/** Untrusted until `verifyAssertion` has succeeded. */
export interface Assertion extends z.output<typeof claimsSchema> {
  jwt: string;
  kid: string | undefined;
  /** All claims, including the claims about the user. */
  claims: JsonObject;
}

export function invalidAssertion(cause: string, hint?: string): Failure {
  return new Failure('invalid_assertion', `the assertion ${cause}`, { hint });
}

function decode(jwt: string): { header: JsonObject; claims: JsonObject } {
  try {
    return { claims: decodeJwt(jwt), header: decodeProtectedHeader(jwt) };
  } catch {
    throw invalidAssertion('is not a signed JWT');
  }
}

export function readAssertion(jwt: string | undefined): Assertion {
  if (!jwt) throw new Failure('invalid_request', 'assertion is required');
  const { header, claims } = decode(jwt);
  // RFC 7515 §4.1.9
  if (typeof header.typ !== 'string' || header.typ.toLowerCase().replace(/^application\//, '') !== TYPE) {
    throw invalidAssertion(
      `has the typ ${excerpt(JSON.stringify(header.typ) ?? 'none', 60)}, and must have ${TYPE}`,
      "an ID token will not do: the client must first exchange it for an ID-JAG, at the provider's token endpoint",
    );
  }
  try {
    checkJson(claims);
    return {
      ...parse(claimsSchema, claims),
      jwt,
      claims,
      kid: typeof header.kid === 'string' ? header.kid : undefined,
    };
  } catch (error) {
    throw error instanceof Failure ? invalidAssertion(`is malformed: ${error.message}`) : error;
  }
}

/** The time, in milliseconds, after which the assertion can no longer be accepted. */
export const usableUntil = ({ exp }: Assertion): number => Math.ceil(exp + CLOCK_TOLERANCE + 1) * 1000;

const CLOCK_HINT = "the client must get a new one; if it is new, check the provider's clock and Postern's";

async function isSignedWith(jwt: string, key: JWK): Promise<boolean> {
  try {
    await jwtVerify(jwt, key, { algorithms: [...ASSERTION_ALGS], clockTolerance: CLOCK_TOLERANCE });
    return true;
  } catch (error) {
    // jose throws these two errors only after it has verified the signature.
    if (error instanceof errors.JWTExpired) throw invalidAssertion('has expired', CLOCK_HINT);
    if (error instanceof errors.JWTClaimValidationFailed) throw invalidAssertion('is not valid yet', CLOCK_HINT);
    return false;
  }
}

export async function verifyAssertion({ jwt, kid, iss, iat, exp }: Assertion, keys: JWK[]): Promise<void> {
  const results = await Promise.all(keys.filter((key) => mayHaveSigned(key, kid)).map((key) => isSignedWith(jwt, key)));
  if (!results.includes(true)) {
    throw invalidAssertion(
      `is not signed with a key of ${excerpt(iss)}`,
      `the key must be at the provider's jwks_uri, and the algorithm one of ${ASSERTION_ALGS.join(', ')}; if both hold, it was forged`,
    );
  }
  const now = Date.now() / 1000;
  if (iat > now + CLOCK_TOLERANCE) throw invalidAssertion('is not valid yet', CLOCK_HINT);
  if (exp - iat > MAX_LIFETIME) {
    throw invalidAssertion(`lives for more than ${MAX_LIFETIME} seconds`, 'shorten its lifetime at the provider');
  }
}
