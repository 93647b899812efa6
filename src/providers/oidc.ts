import { decodeJwt, decodeProtectedHeader } from 'jose';
import * as openid from 'openid-client';
import { jsonOf } from '../http/bodies.js';
import { Failure } from '../http/failure.js';
import { isJsonObject, type JsonObject } from '../http/input.js';
import { discover, TENANT } from './discovery.js';
import {
  authorizationUrl,
  type ClientSettings,
  callbackWith,
  configure,
  explain,
  type Hints,
  type Redeemed,
  type RoundTrip,
  requestTokens,
  sendJson,
  tokensIn,
  type UserTokens,
} from './oauth-client.js';
import { askAsUser } from './oauth2.js';
import { isGoogle, isMicrosoft } from './presets.js';
import { fetchDocument, refusedAnswer } from './requests.js';

// The configuration and the keys are fetched for each sign-in. So a provider that is down gets a page
// of ours and not the browser's, and a key that it has rotated or withdrawn is never stale here.

export interface OidcSettings extends ClientSettings {
  issuer: string;
}

/** The scopes for a grant that is to last. A provider may refuse one that it does not list. */
export function lastingScopes(
  { provider, scopes }: Pick<OidcSettings, 'provider' | 'scopes'>,
  server: openid.ServerMetadata,
): string[] {
  const { scopes_supported: listed } = server;
  const isOffered = isMicrosoft(provider) || (Array.isArray(listed) && listed.includes('offline_access'));
  return [...new Set([...scopes, ...(isOffered ? ['offline_access'] : [])])];
}

function promptsFor({ provider, scopes, authorization_params }: OidcSettings, trip: RoundTrip, hints: Hints): string[] {
  // Google has no prompt=login, and Microsoft takes no chooser together with a login_hint.
  const hasChooser = isGoogle(provider) || (isMicrosoft(provider) && !(hints.email ?? hints.subject));
  // OpenID Connect Core §11. Google too gives a refresh token only with it; Microsoft would ask for an admin each time.
  const needsConsent = isGoogle(provider) || (scopes.includes('offline_access') && !isMicrosoft(provider));
  const isLeftToUs = authorization_params?.prompt === undefined;
  return [
    ...(hints.switchAccount ? [hasChooser ? 'select_account' : 'login'] : []),
    ...(trip.isLasting && needsConsent && (isLeftToUs || hints.switchAccount) ? ['consent'] : []),
  ];
}

export async function oidcLoginUrl(
  settings: OidcSettings,
  trip: RoundTrip,
  hints: Hints,
  hostedDomain?: string,
): Promise<string> {
  const server = await discover(settings.issuer, settings.provider);
  const asking = { ...settings, scopes: trip.isLasting ? lastingScopes(settings, server) : settings.scopes };
  return authorizationUrl(server, asking, trip, {
    nonce: trip.nonce,
    login_hint: hints.email ?? hints.subject,
    prompt: promptsFor(asking, trip, hints).join(' '),
    access_type: trip.isLasting && isGoogle(settings.provider) ? 'offline' : undefined,
    hd: hostedDomain,
  });
}

/** The issuer that this ID token must name. Microsoft has one per tenant, and Google leaves the scheme out at times. */
function expectedIssuer({ provider }: OidcSettings, issuer: string, idToken: unknown): string {
  const { iss, tid } = decodeJwt(String(idToken));
  if (isGoogle(provider) && iss === issuer.replace(/^https?:\/\//, '')) return iss;
  if (!issuer.includes(TENANT)) return issuer;
  if (typeof tid === 'string' && /^[\w-]+$/.test(tid)) return issuer.replace(TENANT, tid);
  throw refusedAnswer('its ID token names no tenant');
}

/** Each of Microsoft's keys says for which tenants it may sign. */
export function maySignFor(key: JsonObject, issuer: string, tenant = issuer.split('/').at(-2)): boolean {
  return typeof key.issuer !== 'string' || key.issuer.replace(TENANT, String(tenant)) === issuer;
}

function checkKeyIssuer(config: openid.Configuration, idToken: string, { iss, tid }: openid.IDToken): void {
  const { kid } = decodeProtectedHeader(idToken);
  const key: JsonObject = { ...openid.getJwksCache(config)?.jwks.keys.find((each) => each.kid === kid) };
  if (!maySignFor(key, iss, String(tid))) throw refusedAnswer("its ID token is signed with another tenant's key");
}

async function redeem(
  settings: OidcSettings,
  server: openid.ServerMetadata,
  trip: RoundTrip,
  query: Record<string, string>,
): Promise<[openid.IDToken, UserTokens]> {
  let tokens: JsonObject | undefined;
  // The code is redeemed once, even if its answer is checked twice.
  const send: openid.CustomFetch = async (url, init) => {
    if (init.method !== 'POST') return sendJson(jsonOf(await fetchDocument(url)));
    tokens ??= await requestTokens(url, init);
    return sendJson(tokens);
  };
  async function check(
    metadata: openid.ServerMetadata,
    params: Record<string, string>,
  ): Promise<[openid.IDToken, UserTokens]> {
    const config = configure(metadata, settings, send);
    openid.enableNonRepudiationChecks(config);
    const checks = { pkceCodeVerifier: trip.pkceVerifier, expectedNonce: trip.nonce };
    const answer = await openid.authorizationCodeGrant(config, callbackWith(trip, params), checks);
    const claims = answer.claims() as openid.IDToken;
    if (isMicrosoft(settings.provider)) checkKeyIssuer(config, answer.id_token ?? '', claims);
    return [claims, tokensIn(tokens ?? {})];
  }

  const withoutIss = { authorization_response_iss_parameter_supported: false };
  const { code = '' } = query;
  // A template is no issuer, so the first check must fail, and only fetches the ID token.
  const first = server.issuer.includes(TENANT)
    ? check({ ...server, ...withoutIss, issuer: openid.randomState() }, { code })
    : check(server, query);
  return first.catch((error: unknown) => {
    // Which issuer to expect is known only once the ID token has come.
    const issuer = tokens?.id_token ? expectedIssuer(settings, server.issuer, tokens.id_token) : server.issuer;
    if (issuer === server.issuer) throw error;
    return check({ ...server, ...withoutIss, issuer }, { code });
  });
}

/** The ID token's claims over those of userinfo. */
async function withUserinfo(
  settings: OidcSettings,
  server: openid.ServerMetadata,
  claims: openid.IDToken,
  accessToken: string,
): Promise<JsonObject> {
  // Microsoft's userinfo has nothing more, and Google's `hd` counts only in the ID token.
  if (!server.userinfo_endpoint || isMicrosoft(settings.provider)) return claims;

  // Okta, and any provider that follows the specification to the letter, keeps the profile out of the ID token.
  const { status, json } = await askAsUser(server.userinfo_endpoint, accessToken);
  if (!isJsonObject(json)) {
    if (claims.email) return claims;
    throw new Failure('provider_error', `the provider's userinfo endpoint answered ${status}, and with no JSON object`);
  }
  if (json.sub !== claims.sub) throw refusedAnswer('its userinfo is about another user than its ID token');
  // Each flag speaks only of the address that came with it, and a no outweighs a yes.
  const email = claims.email ?? json.email;
  const flags = [claims, json].flatMap((source) => (source.email === email ? (source.email_verified ?? []) : []));
  const email_verified = flags.find((flag) => String(flag) !== 'true') ?? flags[0];
  return { ...json, hd: undefined, ...claims, email_verified };
}

/** RFC 9207 §2.4, also where the library cannot check it: in an error, and against Microsoft's template. */
export function checkAnswerIssuer({ issuer }: openid.ServerMetadata, iss: string): void {
  const [, tenant = ''] = /^([\w-]*)/.exec(iss.slice(issuer.indexOf(TENANT))) ?? [];
  if (iss !== issuer.replace(TENANT, tenant)) throw refusedAnswer('its iss parameter names another issuer');
}

/** `query` has the callback's code and iss. */
export async function redeemOidcCode(
  settings: OidcSettings,
  trip: RoundTrip,
  query: Record<string, string>,
): Promise<Redeemed> {
  const server = await discover(settings.issuer, settings.provider);
  if (query.iss) checkAnswerIssuer(server, query.iss);
  const [claims, tokens] = await redeem(settings, server, trip, query).catch(explain);
  return { claims: await withUserinfo(settings, server, claims, tokens.accessToken), tokens };
}
