import { hash } from 'node:crypto';
import { decodeJwt, decodeProtectedHeader, errors, type JWK, type JWTPayload, jwtVerify } from 'jose';
import { excerpt, Failure } from '../../core/index.js';
import { type Client, isDynamicClient } from '../../modules/clients/clients.js';
import { ASSERTION_ALGS } from '../../modules/clients/public-keys.js';
import { ANONYMOUS_ASSERTION } from '../../platform/database/anonymous-rows.js';
import { finder, type Store } from '../../platform/database/index.js';
import { mayHaveSigned } from '../../platform/outbound/key-cache.js';
import { clientAuthFailed, type Issuer } from './issuers.js';
import { insertRecord } from './provider/records.js';
import type { OAuthServices } from './services.js';

// private_key_jwt: RFC 7523 §3, and OpenID Connect Core §9.

/** Seconds by which the client's clock may differ from ours. */
const CLOCK_TOLERANCE = 15;
/** Seconds: a day, and some slack. The id is stored until the assertion expires, and the client chooses the expiry. */
const MAX_LIFETIME = 87_000;

const refused = (cause: string): Failure => clientAuthFailed(`its assertion ${cause}`);

/** Any other server in `aud` could replay the assertion here. */
export function checkOnlyOurAudiences(base: string, assertion: string): void {
  const { aud } = decodeJwt(assertion);
  if (!Array.isArray(aud) || aud.every((each) => typeof each === 'string' && `${each}/`.startsWith(`${base}/`))) return;
  throw new Failure('invalid_client', "the assertion's aud names another server too; give only this issuer", {
    hint: 'the client must leave other servers out of aud, because they could use the assertion here',
  });
}

function explain({ claim, reason }: errors.JWTClaimValidationFailed | errors.JWTExpired, { url }: Issuer): Failure {
  if (claim === 'aud') return clientAuthFailed(`the assertion's aud must be exactly ${url} or ${url}/oauth/token`);
  if (reason !== 'check_failed') return refused(`has no valid ${claim} claim`);
  if (claim === 'iss') return refused("must have the client's id as its iss");
  return refused(`${claim === 'exp' ? 'has expired' : 'is not valid yet'}; if it is new, check the client's clock`);
}

async function verifiedClaims(
  assertion: string,
  keys: JWK[],
  { id }: Client,
  { issuer, name }: { issuer: Issuer; name: string },
): Promise<JWTPayload> {
  const expected = {
    algorithms: [...ASSERTION_ALGS],
    issuer: id,
    audience: [issuer.url, `${issuer.url}/oauth/token`, `${issuer.url}/oauth/${name}`],
    clockTolerance: CLOCK_TOLERANCE,
  };
  for (const key of keys) {
    try {
      return (await jwtVerify(assertion, key, expected)).payload;
    } catch (error) {
      // jose throws these two only after it has verified the signature. After any other error, another key may fit.
      if (error instanceof errors.JWTClaimValidationFailed || error instanceof errors.JWTExpired)
        throw explain(error, issuer);
    }
  }
  throw refused("is not signed with any of this client's keys, or names the kid of another key");
}

/** A first approval does not empty the cache, so this reads the database. */
const isUnapproved = finder('clients', 'id', (row) => row.authorized_time === null);

/** The record does not depend on the issuer: an assertion may name two issuers, and still works only once. */
async function markUsed({ db, keyring }: Store, client: Client, jti: string, expire_time: number): Promise<boolean> {
  const id = keyring.hash('assertion', hash('sha256', client.id + jti, 'base64url'));
  const isAnonymous = isDynamicClient(client) && (await isUnapproved(db, client.id));
  return insertRecord(db, { id, payload: JSON.stringify(isAnonymous ? ANONYMOUS_ASSERTION : {}), expire_time });
}

/** Throws unless the client signed this assertion for this endpoint, and has not used it before. */
export async function verifyClientAssertion(
  { store, clientKeys }: OAuthServices,
  endpoint: { issuer: Issuer; name: string },
  client: Client,
  assertion: string,
): Promise<void> {
  const header = decodeProtectedHeader(assertion);
  const kid = typeof header.kid === 'string' ? header.kid : undefined;
  const keys = (await clientKeys.of(client.fields, kid)).filter((key) => mayHaveSigned(key, kid));
  if (!ASSERTION_ALGS.some((alg) => alg === header.alg))
    throw refused(
      `has the alg ${excerpt(JSON.stringify(header.alg) ?? 'missing', 20)}; use ${ASSERTION_ALGS.join(', ')}`,
    );

  const { exp, jti } = await verifiedClaims(assertion, keys, client, endpoint);
  if (!exp) throw refused('has no valid exp claim');
  if (typeof jti !== 'string' || !jti) throw refused('has no valid jti claim');
  const expireTime = Math.ceil(exp + CLOCK_TOLERANCE) * 1000;
  if (expireTime > Date.now() + MAX_LIFETIME * 1000) throw refused('lasts more than a day');
  if (!(await markUsed(store, client, jti, expireTime))) throw refused('works only once, and has been used');
}
