import { discover, listIn, type OidcSettings, type ServerMetadata, TENANT } from './discovery.js';
import { verifyIdToken } from './id-token.js';
import { authorizationUrl, type Hints, type Redeemed, type RoundTrip } from './oauth-client.js';
import { isGoogle, isMicrosoft } from './presets.js';
import { refusedAnswer } from './requests.js';
import { redeemCode } from './token-endpoint.js';
import { withUserinfo } from './userinfo.js';

// The configuration and the keys are fetched for each sign-in. So a provider that is down gets a page
// of ours and not the browser's, and a key that it has rotated or withdrawn is never stale here.

type PublicSettings = Omit<OidcSettings, 'client_secret'>;

/** The scopes for a grant that is to last. A provider may refuse one that it does not list. */
export function lastingScopes({ provider, scopes }: PublicSettings, server: ServerMetadata): string[] {
  const isOffered = isMicrosoft(provider) || listIn(server, 'scopes_supported')?.includes('offline_access');
  return [...new Set([...scopes, ...(isOffered ? ['offline_access'] : [])])];
}

/** What makes the provider ask the user again, in the nearest form that it takes. */
function loginPrompts({ provider }: PublicSettings, server: ServerMetadata, hints: Hints): string[] {
  const { switchAccount, prompts = [] } = hints;
  if (!switchAccount && !prompts.length) return [];
  // Google has no prompt=login.
  if (isGoogle(provider)) return ['select_account'];
  // Microsoft takes one value, and no chooser together with a login_hint.
  if (isMicrosoft(provider))
    return [prompts.includes('login') || hints.email || hints.subject ? 'login' : 'select_account'];
  const hasNoChooser =
    provider === 'okta' || listIn(server, 'prompt_values_supported')?.includes('select_account') === false;
  return switchAccount || hasNoChooser ? ['login'] : prompts;
}

function promptsFor(settings: PublicSettings, server: ServerMetadata, trip: RoundTrip, hints: Hints): string[] {
  const { provider, scopes, authorization_params } = settings;
  const prompts = loginPrompts(settings, server, hints);
  // OpenID Connect Core §11. Google too gives a refresh token only with it; Microsoft would ask for an admin each time.
  const needsConsent = isGoogle(provider) || (scopes.includes('offline_access') && !isMicrosoft(provider));
  const isLeftToUs = authorization_params?.prompt === undefined || prompts.length > 0;
  return trip.isLasting && needsConsent && isLeftToUs ? [...prompts, 'consent'] : prompts;
}

export async function oidcLoginUrl(
  settings: PublicSettings,
  trip: RoundTrip,
  hints: Hints,
  hostedDomain?: string,
): Promise<string> {
  const server = await discover(settings);
  const asking = { ...settings, scopes: trip.isLasting ? lastingScopes(settings, server) : settings.scopes };
  return authorizationUrl(server.authorization_endpoint, asking, trip, {
    nonce: trip.nonce,
    login_hint: hints.email ?? hints.subject,
    prompt: promptsFor(asking, server, trip, hints).join(' '),
    max_age: hints.maxAge?.toString(),
    access_type: trip.isLasting && isGoogle(settings.provider) ? 'offline' : undefined,
    hd: hostedDomain,
  });
}

/** RFC 9207 §2.4. Microsoft's issuer may be a template. */
export function checkAnswerIssuer({ issuer }: ServerMetadata, iss: string): void {
  const [, tenant = ''] = /^([\w-]*)/.exec(iss.slice(issuer.indexOf(TENANT))) ?? [];
  if (iss !== issuer.replace(TENANT, tenant)) throw refusedAnswer('its iss parameter names another issuer');
}

export async function redeemOidcCode(
  settings: OidcSettings,
  trip: RoundTrip,
  code: string,
  iss: string | undefined,
): Promise<Redeemed> {
  const server = await discover(settings);
  if (iss) checkAnswerIssuer(server, iss);
  else if (server.authorization_response_iss_parameter_supported === true && !server.issuer.includes(TENANT)) {
    throw refusedAnswer(
      'it has no iss parameter, although its OpenID configuration promises one',
      'have the provider send iss, or turn authorization_response_iss_parameter_supported off there',
    );
  }
  const tokens = await redeemCode(server.token_endpoint, settings, trip, code);
  const claims = await verifyIdToken(tokens.idToken, settings, server, trip.nonce);
  return { claims: await withUserinfo(settings, server, claims, tokens.accessToken), tokens };
}
