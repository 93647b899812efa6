import { jwtVerify } from 'jose';
import { excerpt, Failure, isJsonObject, type JsonObject } from '../../core/index.js';
import { jsonOf } from '../http/index.js';
import { listIn, type OidcSettings, type ServerMetadata } from './discovery.js';
import { asText, claimAt, MAPPED_FIELDS, type MappedField, mapClaims } from './mapping.js';
import { isMicrosoft } from './presets.js';
import { fetchAsUser, invalidResponse } from './requests.js';
import { CLOCK_TOLERANCE, signingKeyOf } from './signatures.js';
import { reportsError } from './tolerance/refusals.js';

// Okta, and any provider that follows the specification to the letter, keeps the profile out of the ID token.

type Field = MappedField | 'organization';

/** Without these, Postern cannot tell who the user is, or which rules apply to them. */
const IDENTIFYING: Field[] = ['sub', 'email', 'organization'];
/** Without these, the user would get other rights than usual. */
const AUTHORIZING: Field[] = ['email_verified', 'roles', 'groups'];

/** The fields that this connection uses, and that the ID token has no value for. */
function lackingFields(settings: OidcSettings, server: ServerMetadata, claims: JsonObject): Field[] {
  const { claim_mapping, organization_claim, needsRoles, scopes, trust_email } = settings;
  const mapped = mapClaims(settings, claims);
  const offered = [...scopes, ...(listIn(server, 'claims_supported') ?? [])];
  const isUsed: Partial<Record<MappedField, unknown>> = {
    email: true,
    // With trust_email, only userinfo could still say that the address is not verified.
    email_verified: mapped.email?.claim === 'email' || trust_email,
    name: true,
    roles: needsRoles || offered.includes('roles'),
    groups: needsRoles || offered.includes('groups'),
  };
  const isLacking = (field: MappedField): boolean =>
    !mapped[field] && !Array.isArray(claimAt(claims, claim_mapping[field] ?? field));
  const lacking: Field[] = MAPPED_FIELDS.filter((field) => (claim_mapping[field] || isUsed[field]) && isLacking(field));
  return organization_claim && claimAt(claims, organization_claim) === undefined
    ? [...lacking, 'organization']
    : lacking;
}

/** OpenID Connect Core §5.3.2. */
async function signedUserinfo(jwt: string, settings: OidcSettings, server: ServerMetadata): Promise<JsonObject> {
  const key = await signingKeyOf('userinfo', jwt, settings, server);
  const { payload } = await jwtVerify(jwt, key, { clockTolerance: CLOCK_TOLERANCE }).catch(({ message }: Error) => {
    throw invalidResponse(`its signed userinfo is not valid: ${message}`);
  });
  const { iss = server.issuer, aud = settings.client_id, ...claims } = payload;
  if (iss === server.issuer && [aud].flat().includes(settings.client_id)) return claims;
  throw invalidResponse('its signed userinfo is from another issuer, or for another client');
}

async function fetchUserinfo(
  url: string,
  accessToken: string,
  settings: OidcSettings,
  server: ServerMetadata,
): Promise<JsonObject> {
  const { status, bytes } = await fetchAsUser(url, accessToken, 'application/json, application/jwt');
  const text = String(bytes).trim();
  if (status === 200 && /^eyJ[\w-]+\.(eyJ[\w-]+\.[\w-]*|([\w-]*\.){3}[\w-]+)$/.test(text))
    return signedUserinfo(text, settings, server);
  const json = status === 200 && jsonOf(bytes);
  if (isJsonObject(json) && Object.keys(json).length && !reportsError(json)) return json;
  throw new Failure('provider_error', `the provider's userinfo endpoint answered ${status}, and not with a user`);
}

/** The ID token's claims, with what they lack taken from userinfo. */
export async function withUserinfo(
  settings: OidcSettings,
  server: ServerMetadata,
  claims: JsonObject,
  accessToken: string | undefined,
): Promise<JsonObject> {
  const lacking = lackingFields(settings, server, claims);
  // Microsoft's userinfo has nothing more.
  if (!lacking.length || !accessToken || !server.userinfo_endpoint || isMicrosoft(settings.provider)) return claims;

  let userinfo: JsonObject;
  try {
    userinfo = await fetchUserinfo(server.userinfo_endpoint, accessToken, settings, server);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    // AD FS, for example, always refuses. An outage is temporary, so fail then rather than grant fewer rights.
    const needed = error.reason === 'provider_unavailable' ? [...IDENTIFYING, ...AUTHORIZING] : IDENTIFYING;
    const missing = lacking.find((field) => needed.includes(field));
    if (!missing) return claims;
    throw error.with({
      hint: `${error.hint} | userinfo is needed, because the ID token has no ${missing} | have the provider add it, or map another of the token's claims to it: ${excerpt(Object.keys(claims).join(' '), 400)}`,
    });
  }
  if (asText(userinfo.sub) !== claims.sub)
    throw invalidResponse('its userinfo is about another user than its ID token');
  // email_verified=true counts only for the address from the same source. A false value wins, unless it is about
  // another address.
  const email = claims.email || userinfo.email;
  const isUnverified = ({ email: own, email_verified: flag }: JsonObject): boolean =>
    (!own || own === email) && String(flag ?? true) !== 'true';
  const sources = [claims, userinfo];
  const { email_verified } =
    sources.find(isUnverified) ?? sources.find((each) => each.email === email && each.email_verified) ?? {};
  const stated = Object.entries(claims).filter(([, value]) => value !== null && value !== '');
  // Google's `hd` counts only in the ID token.
  return { ...userinfo, hd: undefined, ...Object.fromEntries(stated), email_verified };
}
