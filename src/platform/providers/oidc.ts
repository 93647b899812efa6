import { discover, listIn, type OidcSettings, type ServerMetadata, TENANT } from './discovery.js';
import { verifyIdToken } from './id-token.js';
import { authorizationUrl, type Hints, type OAuthAttempt, type Redeemed } from './oauth-client.js';
import { isGoogle, isMicrosoft } from './presets.js';
import { invalidResponse } from './requests.js';
import { redeemCode } from './token-endpoint.js';
import { withUserinfo } from './userinfo.js';

// The configuration and the keys are fetched for each sign-in. So if the provider is down, the user sees Postern's
// error page and not the browser's. Also, a rotated or withdrawn key is never used from a cache.

type PublicSettings = Omit<OidcSettings, 'client_secret'>;

/** Adds offline_access if the provider offers that scope. A provider may refuse a scope that it does not list. */
export function offlineScopes({ provider, scopes }: PublicSettings, server: ServerMetadata): string[] {
  const isOffered = isMicrosoft(provider) || listIn(server, 'scopes_supported')?.includes('offline_access');
  return [...new Set([...scopes, ...(isOffered ? ['offline_access'] : [])])];
}

/** The `prompt` values that make the provider ask the user again, in the closest form that the provider supports. */
function loginPrompts({ provider }: PublicSettings, server: ServerMetadata, hints: Hints): string[] {
  const { switchAccount, prompts = [] } = hints;
  if (!switchAccount && !prompts.length) return [];
  // Google has no prompt=login.
  if (isGoogle(provider)) return ['select_account'];
  // Microsoft accepts only one value, and refuses select_account together with a login_hint.
  if (isMicrosoft(provider))
    return [prompts.includes('login') || hints.email || hints.subject ? 'login' : 'select_account'];
  const hasNoChooser =
    provider === 'okta' || listIn(server, 'prompt_values_supported')?.includes('select_account') === false;
  return switchAccount || hasNoChooser ? ['login'] : prompts;
}

function promptsFor(settings: PublicSettings, server: ServerMetadata, trip: OAuthAttempt, hints: Hints): string[] {
  const { provider, scopes, authorization_params } = settings;
  const prompts = loginPrompts(settings, server, hints);
  // OpenID Connect Core §11. Google also needs consent for a refresh token. Microsoft would ask an admin each time.
  const needsConsent = isGoogle(provider) || (scopes.includes('offline_access') && !isMicrosoft(provider));
  const maySetPrompt = authorization_params?.prompt === undefined || prompts.length > 0;
  return trip.needsRefreshToken && needsConsent && maySetPrompt ? [...prompts, 'consent'] : prompts;
}

export async function oidcLoginUrl(
  settings: PublicSettings,
  trip: OAuthAttempt,
  hints: Hints,
  hostedDomain?: string,
): Promise<string> {
  const server = await discover(settings);
  const requested = { ...settings, scopes: trip.needsRefreshToken ? offlineScopes(settings, server) : settings.scopes };
  return authorizationUrl(server.authorization_endpoint, requested, trip, {
    nonce: trip.nonce,
    login_hint: hints.email ?? hints.subject,
    prompt: promptsFor(requested, server, trip, hints).join(' '),
    max_age: hints.maxAge?.toString(),
    access_type: trip.needsRefreshToken && isGoogle(settings.provider) ? 'offline' : undefined,
    hd: hostedDomain,
  });
}

/** RFC 9207 §2.4. Microsoft's issuer may be a template. */
export function checkAnswerIssuer({ issuer }: ServerMetadata, iss: string): void {
  const [, tenant = ''] = /^([\w-]*)/.exec(iss.slice(issuer.indexOf(TENANT))) ?? [];
  if (iss !== issuer.replace(TENANT, tenant)) throw invalidResponse('its iss parameter names another issuer');
}

export async function redeemOidcCode(
  settings: OidcSettings,
  trip: OAuthAttempt,
  code: string,
  iss: string | undefined,
): Promise<Redeemed> {
  const server = await discover(settings);
  if (iss) checkAnswerIssuer(server, iss);
  else if (server.authorization_response_iss_parameter_supported === true && !server.issuer.includes(TENANT)) {
    throw invalidResponse(
      'it has no iss parameter, although its OpenID configuration promises one',
      'have the provider send iss, or turn authorization_response_iss_parameter_supported off there',
    );
  }
  const tokens = await redeemCode(server.token_endpoint, settings, trip, code);
  const claims = await verifyIdToken(tokens.idToken, settings, server, trip.nonce);
  return { claims: await withUserinfo(settings, server, claims, tokens.accessToken), tokens };
}
