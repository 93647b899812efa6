import { decodeJwt, errors, type JWTPayload, jwtVerify } from 'jose';
import { excerpt, Failure } from '../../core/index.js';
import { type ServerMetadata, TENANT } from './discovery.js';
import type { ClientSettings } from './oauth-client.js';
import { isGoogle, isMicrosoft } from './presets.js';
import { invalidResponse } from './requests.js';
import { CLOCK_TOLERANCE, maySignFor, signingKeyOf } from './signatures.js';

// OpenID Connect Core §3.1.3.7. These checks establish who the user is, so they are strict.

/** The issuer that this ID token must name. Microsoft has one for each tenant. Google sometimes omits the scheme. */
function expectedIssuer({ provider }: ClientSettings, issuer: string, { iss, tid }: JWTPayload): string {
  if (isGoogle(provider) && iss === issuer.replace(/^https?:\/\//, '')) return iss;
  if (!issuer.includes(TENANT)) return issuer;
  if (typeof tid === 'string' && /^[\w-]+$/.test(tid)) return issuer.replace(TENANT, tid);
  throw invalidResponse('its ID token names no tenant');
}

function asFailure(error: unknown, { client_id }: ClientSettings, { issuer }: ServerMetadata): Failure {
  if (error instanceof Failure) return error;
  const cause = `its ID token is not valid: ${excerpt((error as Error).message, 300)}`;
  if (!(error instanceof errors.JWTClaimValidationFailed) || (error.claim !== 'iss' && error.claim !== 'aud'))
    return invalidResponse(cause);
  const [expected, field] = error.claim === 'iss' ? [issuer, 'issuer'] : [client_id, 'client_id'];
  const sent = excerpt(String(error.payload[error.claim] ?? 'nothing'));
  return invalidResponse(cause, `sent ${sent} | expected ${expected} | check the connection's ${field}`);
}

async function verify(idToken: string, settings: ClientSettings, server: ServerMetadata): Promise<JWTPayload> {
  const key = await signingKeyOf('ID token', idToken, settings, server);
  const issuer = expectedIssuer(settings, server.issuer, decodeJwt(idToken));
  const { payload } = await jwtVerify(idToken, key, {
    issuer,
    audience: settings.client_id,
    requiredClaims: ['sub', 'exp', 'iat'],
    clockTolerance: CLOCK_TOLERANCE,
  });
  if (isMicrosoft(settings.provider) && !maySignFor({ ...key }, issuer, String(payload.tid)))
    throw invalidResponse("its ID token is signed with another tenant's key");
  return payload;
}

export async function verifyIdToken(
  idToken: string | undefined,
  settings: ClientSettings,
  server: ServerMetadata,
  nonce: string,
): Promise<JWTPayload> {
  if (!idToken)
    throw invalidResponse('it has no id_token', 'if the provider has no OpenID Connect, use the type oauth2');
  const claims = await verify(idToken, settings, server).catch((error: unknown) => {
    throw asFailure(error, settings, server);
  });
  if (typeof claims.sub !== 'string' || !claims.sub) throw invalidResponse('the sub of its ID token is not a string');
  if (Array.isArray(claims.aud) && claims.aud.length > 1 && claims.azp !== settings.client_id)
    throw invalidResponse("its ID token has more than one aud, and its azp is not this connection's client_id");
  if (claims.nonce === undefined) {
    const hint = 'the provider must return the nonce; if it cannot, connect it with the type oauth2';
    throw invalidResponse('its ID token has no nonce', hint);
  }
  if (claims.nonce !== nonce) throw invalidResponse('its ID token has the nonce of another sign-in');
  return claims;
}
