import { excerpt, Failure, newSecret } from '../../core/index.js';
import type { ClientSettings, OAuthAttempt, SecretMethod } from './oauth-client.js';
import { fetchFromProvider, invalidResponse } from './requests.js';
import { type Refusal, refusalIn } from './tolerance/refusals.js';
import { bodyOf, type TokenAnswer, tokensIn } from './tolerance/token-answer.js';

// Requests to a provider's token endpoint, for both OIDC and plain OAuth 2.

export interface UserTokens {
  accessToken: string;
  refreshToken?: string;
  issueTime: number;
  /** Absent if the provider did not say. */
  expireTime?: number;
  /** What the provider granted, if it said. */
  scope?: string;
}

/** RFC 6749 §2.3.1 would also escape - . and _, but many providers do not decode these characters. */
export function basicAuthorization({ client_id: id, client_secret: secret }: ClientSettings): string {
  return `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`;
}

/** A POST with Postern's credentials. */
export function clientRequest(settings: ClientSettings, params: Record<string, string>): RequestInit {
  const { client_id, client_secret, token_endpoint_auth_method: method } = settings;
  const isBasic = method === 'client_secret_basic';
  return {
    method: 'POST',
    headers: { Accept: 'application/json', ...(isBasic && { Authorization: basicAuthorization(settings) }) },
    body: new URLSearchParams(isBasic ? params : { ...params, client_id, client_secret }),
  };
}

export function providerError({ kind, code, description }: Refusal): Failure {
  const said = excerpt([code, description].filter(Boolean).join(': '), 400) || 'it gave no reason';
  if (kind === 'temporary')
    return new Failure('provider_unavailable', `the identity provider is not available just now (${said})`);
  if (kind === 'credentials') {
    return new Failure(
      'provider_credentials_refused',
      `the provider does not accept this connection's client id or secret (${said})`,
    );
  }
  if (code === 'access_denied' || code.startsWith('user_cancelled'))
    return new Failure('login_cancelled', `the sign-in was cancelled or denied at the provider (${said})`);
  return new Failure('provider_error', `the provider answered with an error (${said})`);
}

export async function requestTokens(
  url: string,
  request: RequestInit,
  { timeout, explain = providerError }: { timeout?: number; explain?: typeof providerError } = {},
): Promise<TokenAnswer> {
  const answer = await fetchFromProvider(url, request, timeout);
  const body = bodyOf(answer);
  const tokens = body && answer.status < 300 ? tokensIn(body) : {};
  // The access token goes into a header, and the error for an invalid header would quote the token.
  if (/[^\x20-\x7e]/.test(tokens.accessToken ?? '')) throw invalidResponse('its access token is not printable ASCII');
  if (tokens.accessToken || tokens.idToken) return tokens;

  const refusal = refusalIn(answer, body);
  if (refusal) throw explain(refusal);
  if (body && answer.status < 300) throw invalidResponse('it has no access token');
  throw new Failure('provider_error', `the provider's token endpoint answered ${answer.status}, and with no tokens`, {
    hint: `check that ${url} is its token endpoint; a redirect is not followed`,
  });
}

export function redeemCode(
  url: string,
  settings: ClientSettings,
  { callbackUrl, pkceVerifier }: Pick<OAuthAttempt, 'callbackUrl' | 'pkceVerifier'>,
  code: string,
): Promise<TokenAnswer> {
  const params = { grant_type: 'authorization_code', code, redirect_uri: callbackUrl, code_verifier: pkceVerifier };
  return requestTokens(url, clientRequest(settings, params));
}

export function userTokensIn({ accessToken, refreshToken, lifetime, scope }: TokenAnswer): UserTokens {
  if (!accessToken) {
    throw invalidResponse(
      'it has no access token',
      "ask for a scope that gives one; at Azure AD B2C, that is an API's scope",
    );
  }
  const issueTime = Date.now();
  return { accessToken, refreshToken, issueTime, expireTime: lifetime && issueTime + lifetime * 1000, scope };
}

/**
 * Redeems a made-up code to test which authentication method the provider accepts for the client secret. Returns the
 * first method that the provider does not refuse.
 */
export async function findSecretMethod(
  url: string,
  settings: ClientSettings,
  callbackUrl: string,
  methods: SecretMethod[],
): Promise<SecretMethod> {
  const trip = { callbackUrl, pkceVerifier: newSecret() };
  let refusal: Failure | undefined;
  for (const method of methods) {
    const trying = { ...settings, token_endpoint_auth_method: method };
    refusal = await redeemCode(url, trying, trip, 'postern-checks-its-settings').then(
      () => undefined,
      (error: Failure) => error,
    );
    if (refusal?.reason === 'provider_unavailable') break;
    if (refusal?.reason !== 'provider_credentials_refused') return method;
  }
  throw refusal;
}
