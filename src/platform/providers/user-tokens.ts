import { Failure } from '../../core/index.js';
import { discover, type OidcSettings } from './discovery.js';
import type { OAuth2Settings } from './oauth2.js';
import { isMicrosoft } from './presets.js';
import { fetchAsUser, fetchFromProvider } from './requests.js';
import {
  basicAuthorization,
  clientRequest,
  providerError,
  requestTokens,
  type UserTokens,
  userTokensIn,
} from './token-endpoint.js';
import { type Refusal, refusalIn, reportsError } from './tolerance/refusals.js';
import { bodyOf } from './tolerance/token-answer.js';

// Refreshes, checks and revokes a user's tokens at their provider.

export type TokenSettings = (OidcSettings & { type: 'oidc' }) | (OAuth2Settings & { type: 'oauth2' });

/** Long, because a provider that rotates refresh tokens consumes the token even if Postern stops waiting. */
export const REFRESH_TIMEOUT = 30_000;

export async function endpointsOf(
  settings: TokenSettings,
): Promise<{ token: string; userinfo?: string; revocation?: string }> {
  if (settings.type === 'oauth2')
    return { token: settings.token_url, userinfo: settings.userinfo_url, revocation: settings.revocation_url };
  const { token_endpoint, userinfo_endpoint, revocation_endpoint } = await discover(settings);
  return {
    token: token_endpoint,
    userinfo: userinfo_endpoint,
    revocation: URL.canParse(revocation_endpoint ?? '') ? revocation_endpoint : undefined,
  };
}

/** Only a plain error code is repeated, since some providers quote the token in their text. */
function refreshError({ kind, code }: Refusal): Failure {
  const plain = /^[a-z_]{1,40}$/i.test(code) ? code : 'an unknown error';
  if (kind === 'definite') return new Failure('no_grant', `the provider answered ${plain}`);
  return providerError({ kind, code: plain, description: '' });
}

/** Throws `no_grant` if the provider has ended the grant. Any other failure may be temporary. */
export async function refreshTokens(settings: TokenSettings, url: string, current: UserTokens): Promise<UserTokens> {
  const { refreshToken = '', scope } = current;
  const request = clientRequest(settings, {
    grant_type: 'refresh_token',
    refresh_token: refreshToken,
    // Without `scope`, Microsoft may answer with a token for another API.
    ...(scope &&
      isMicrosoft(settings.provider) && { scope: [...new Set([...scope.split(' '), 'offline_access'])].join(' ') }),
  });
  const tokens = userTokensIn(await requestTokens(url, request, { timeout: REFRESH_TIMEOUT, explain: refreshError }));
  return { ...tokens, refreshToken: tokens.refreshToken ?? refreshToken, scope };
}

/** Whether the provider still accepts an access token. Throws if the provider is unavailable. */
export async function isTokenValid(settings: TokenSettings, accessToken: string): Promise<boolean> {
  const { userinfo } = await endpointsOf(settings);
  if (!userinfo) return false;
  const answer = await fetchAsUser(userinfo, accessToken);
  const body = bodyOf(answer);
  if (answer.status === 200 && !(body && reportsError(body))) return true;
  const refusal = refusalIn(answer, body);
  if (refusal?.kind === 'temporary' && answer.status !== 404) throw refreshError(refusal);
  return false;
}

function checkRevoked(status: number, ...alsoFine: number[]): void {
  if (status < 300 || alsoFine.includes(status)) return;
  throw new Failure('provider_error', `the provider answered ${status} when it was asked to revoke a token`, {
    hint: "check the connection's client secret, and its revocation_url if it has one",
  });
}

async function revokeAtGitHub(settings: OAuth2Settings, access_token: string): Promise<void> {
  const path = `/applications/${encodeURIComponent(settings.client_id)}/token`;
  const { status } = await fetchFromProvider(settings.userinfo_url.replace(/\/user\/?$/, '') + path, {
    method: 'DELETE',
    headers: { Authorization: basicAuthorization(settings), 'Content-Type': 'application/json' },
    body: JSON.stringify({ access_token }),
  });
  checkRevoked(status, 404);
}

/** RFC 7009. Returns false if the provider does not support revocation. */
export async function revokeTokens(settings: TokenSettings, tokens: UserTokens): Promise<boolean> {
  const { revocation } = await endpointsOf(settings);
  if (!revocation) {
    if (settings.type !== 'oauth2' || settings.provider !== 'github') return false;
    await revokeAtGitHub(settings, tokens.accessToken);
    return true;
  }
  // Not every provider revokes an access token along with its refresh token.
  const both = { refresh_token: tokens.refreshToken, access_token: tokens.accessToken };
  for (const [token_type_hint, token] of Object.entries(both)) {
    // 400 means that the token is already invalid, or that its type cannot be revoked.
    if (token)
      checkRevoked(
        (await fetchFromProvider(revocation, clientRequest(settings, { token, token_type_hint }))).status,
        400,
      );
  }
  return true;
}
