import { Failure } from '../http/failure.js';
import type { JsonObject } from '../http/input.js';
import { discover } from './discovery.js';
import { basicAuthorization, providerError, requestTokens, tokensIn, type UserTokens } from './oauth-client.js';
import { askAsUser, type OAuth2Settings } from './oauth2.js';
import type { OidcSettings } from './oidc.js';
import { askProvider } from './requests.js';

// Keeping a user's tokens alive at their provider, and ending them.

export type TokenSettings = (OidcSettings & { type: 'oidc' }) | (OAuth2Settings & { type: 'oauth2' });

/** Long, since a provider that rotates has used the token up whether or not we wait for its answer. */
export const REFRESH_TIMEOUT = 30_000;

const GRANT_ERRORS = ['invalid_grant', 'bad_refresh_token'];

function asClient(settings: TokenSettings, params: Record<string, string>): RequestInit {
  const { client_id, client_secret, token_endpoint_auth_method: method } = settings;
  const isBasic = method === 'client_secret_basic';
  return {
    method: 'POST',
    headers: { Accept: 'application/json', ...(isBasic && { Authorization: basicAuthorization(settings) }) },
    body: new URLSearchParams(isBasic ? params : { ...params, client_id, client_secret }),
  };
}

export async function endpointsOf(
  settings: TokenSettings,
): Promise<{ token: string; userinfo?: string; revocation?: string }> {
  if (settings.type === 'oauth2')
    return { token: settings.token_url, userinfo: settings.userinfo_url, revocation: settings.revocation_url };
  const {
    token_endpoint = '',
    userinfo_endpoint,
    revocation_endpoint,
  } = await discover(settings.issuer, settings.provider);
  return {
    token: token_endpoint,
    userinfo: userinfo_endpoint,
    revocation: URL.canParse(revocation_endpoint ?? '') ? revocation_endpoint : undefined,
  };
}

/** Its description is left out, since some providers quote the token there. */
function refreshError(error: string): Failure {
  if (GRANT_ERRORS.includes(error)) return new Failure('no_grant', `the provider answered ${error}`);
  return providerError(/^[a-z_]{1,40}$/.test(error) ? error : 'an unknown code', undefined);
}

/** Throws `no_grant` if the provider has ended the grant. Any other failure may pass. */
export async function refreshTokens(settings: TokenSettings, url: string, refresh_token: string): Promise<UserTokens> {
  const request = asClient(settings, { grant_type: 'refresh_token', refresh_token });
  const answer: JsonObject = await requestTokens(url, request, { timeout: REFRESH_TIMEOUT, explain: refreshError });
  const tokens = tokensIn(answer);
  return { ...tokens, refreshToken: tokens.refreshToken ?? refresh_token };
}

/** Whether the provider itself still takes an access token. Throws if it cannot be asked. */
export async function isStillGood(settings: TokenSettings, accessToken: string): Promise<boolean> {
  const { userinfo } = await endpointsOf(settings);
  return userinfo !== undefined && (await askAsUser(userinfo, accessToken)).status === 200;
}

function checkRevoked(status: number, ...alsoFine: number[]): void {
  if (status < 300 || alsoFine.includes(status)) return;
  throw new Failure('provider_error', `the provider answered ${status} when it was asked to revoke a token`, {
    hint: "check the connection's client secret, and its revocation_url if it has one",
  });
}

async function revokeAtGitHub(settings: OAuth2Settings, access_token: string): Promise<void> {
  const path = `/applications/${encodeURIComponent(settings.client_id)}/token`;
  const { status } = await askProvider(settings.userinfo_url.replace(/\/user\/?$/, '') + path, {
    method: 'DELETE',
    headers: { Authorization: basicAuthorization(settings), 'Content-Type': 'application/json' },
    body: JSON.stringify({ access_token }),
  });
  checkRevoked(status, 404);
}

/** RFC 7009. Says whether the provider has a way to. */
export async function revokeTokens(settings: TokenSettings, tokens: UserTokens): Promise<boolean> {
  const { revocation } = await endpointsOf(settings);
  if (!revocation) {
    if (settings.type !== 'oauth2' || settings.provider !== 'github') return false;
    await revokeAtGitHub(settings, tokens.accessToken);
    return true;
  }
  // Not every provider ends an access token along with its refresh token.
  const both = { refresh_token: tokens.refreshToken, access_token: tokens.accessToken };
  for (const [token_type_hint, token] of Object.entries(both)) {
    // 400 is for a token that has already ended, or is of a type that cannot be revoked.
    if (token)
      checkRevoked((await askProvider(revocation, asClient(settings, { token, token_type_hint }))).status, 400);
  }
  return true;
}
