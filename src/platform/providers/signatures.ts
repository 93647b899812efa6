import { compactVerify, decodeProtectedHeader, type JWK, type ProtectedHeaderParameters } from 'jose';
import { excerpt, isJsonObject, type JsonObject, withParams } from '../../core/index.js';
import { jsonOf } from '../http/index.js';
import { mayHaveSigned } from '../outbound/key-cache.js';
import { listIn, type ServerMetadata, TENANT } from './discovery.js';
import type { ClientSettings } from './oauth-client.js';
import { fetchDocument, invalidResponse } from './requests.js';

// Finds the key that signed an OpenID provider's ID token or userinfo.

type Signed = 'ID token' | 'userinfo';

const SUPPORTED = /^((RS|PS|ES|HS)(256|384|512)|EdDSA|Ed25519)$/;
const MAX_KEYS_TRIED = 20;
/** Seconds by which the provider's clock may differ from ours. */
export const CLOCK_TOLERANCE = 60;

/** Each of Microsoft's keys says for which tenants it may sign. */
export function maySignFor(key: JsonObject, issuer: string, tenant = issuer.split('/').at(-2)): boolean {
  return typeof key.issuer !== 'string' || key.issuer.replace(TENANT, String(tenant)) === issuer;
}

function headerOf(what: Signed, jwt: string): ProtectedHeaderParameters {
  try {
    return decodeProtectedHeader(jwt);
  } catch {
    throw invalidResponse(`its ${what} is not a JWT`);
  }
}

function checkAlgorithm(what: Signed, server: ServerMetadata, { alg = 'none', enc }: ProtectedHeaderParameters): void {
  const name = excerpt(String(alg), 40);
  if (enc) throw invalidResponse(`its ${what} is encrypted, with ${name}`, 'turn encryption off at the provider');
  if (!SUPPORTED.test(alg)) {
    const hint = 'have the provider sign with RS256 or ES256';
    throw invalidResponse(`its ${what} has the algorithm ${name}, which Postern does not accept`, hint);
  }
  const declared =
    (what === 'userinfo' && listIn(server, 'userinfo_signing_alg_values_supported')) ||
    (listIn(server, 'id_token_signing_alg_values_supported') ?? ['RS256']);
  if (declared.includes(alg)) return;
  throw invalidResponse(
    `its ${what} has the algorithm ${name}, which its OpenID configuration does not list`,
    `have the provider sign with ${excerpt(declared.join(' or '))}`,
  );
}

async function keysAt(url: string, kid: string | undefined): Promise<JWK[]> {
  const set = jsonOf(await fetchDocument(url));
  const keys: JWK[] = isJsonObject(set) && Array.isArray(set.keys) ? set.keys.filter(isJsonObject) : [];
  return keys.filter((key) => mayHaveSigned(key, kid));
}

async function publishedKeys(
  { provider, client_id }: ClientSettings,
  { jwks_uri }: ServerMetadata,
  kid?: string,
): Promise<JWK[]> {
  if (!jwks_uri) return [];
  const keys = await keysAt(jwks_uri, kid);
  // An Entra ID application can have a signing key of its own, which is listed only on request.
  return keys.length || provider !== 'entra' ? keys : keysAt(withParams(jwks_uri, { appid: client_id }), kid);
}

/** The key that has signed this JWT. An HMAC is keyed only by the client secret, and never by a published key. */
export async function signingKeyOf(
  what: Signed,
  jwt: string,
  settings: ClientSettings,
  server: ServerMetadata,
): Promise<JWK | Uint8Array> {
  const header = headerOf(what, jwt);
  checkAlgorithm(what, server, header);
  const isHmac = header.alg?.startsWith('HS');
  const keys = isHmac ? [Buffer.from(settings.client_secret)] : await publishedKeys(settings, server, header.kid);
  let cause = 'no key has its kid';
  // Several keys can fit, as when a provider gives them no ids.
  for (const key of keys.slice(0, MAX_KEYS_TRIED)) {
    try {
      await compactVerify(jwt, key);
      return key;
    } catch (error) {
      cause = (error as Error).message;
    }
  }
  throw invalidResponse(
    `the ${header.alg} signature of its ${what} is not valid (${excerpt(cause)})`,
    isHmac
      ? "check the connection's client secret"
      : "the key must be at the provider's jwks_uri; if it is, the answer was forged",
  );
}
