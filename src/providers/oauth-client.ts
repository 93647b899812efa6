import * as openid from 'openid-client';
import { jsonOf } from '../http/bodies.js';
import { Failure } from '../http/failure.js';
import { isJsonObject, type JsonObject } from '../http/input.js';
import { excerpt } from '../http/text.js';
import type { Provider } from './presets.js';
import { askProvider, refusedAnswer } from './requests.js';

// Postern as a client of someone else's authorization server: what OIDC and plain OAuth 2 share.

export type SecretMethod = 'client_secret_basic' | 'client_secret_post';

export interface ClientSettings {
  provider?: Provider;
  client_id: string;
  client_secret: string;
  token_endpoint_auth_method?: SecretMethod;
  scopes: string[];
  authorization_params?: Record<string, string>;
}

export interface UserTokens {
  accessToken: string;
  refreshToken?: string;
  issueTime: number;
  /** Absent if the provider did not say. */
  expireTime?: number;
}

/** What a code was good for. */
export interface Redeemed {
  claims: JsonObject;
  tokens: UserTokens;
}

/** One round trip's single-use values. */
export interface RoundTrip {
  callbackUrl: string;
  state: string;
  nonce: string;
  pkceVerifier: string;
  /** The user's tokens are to be kept, so a refresh token is wanted. */
  isLasting: boolean;
}

export interface Hints {
  email?: string;
  /** The provider's id for the user, if a host application has given it. */
  subject?: string;
  /** The account that the provider last chose was refused. */
  switchAccount?: boolean;
}

const CREDENTIAL_ERRORS = ['invalid_client', 'unauthorized_client', 'incorrect_client_credentials'];

/** The library's own Basic also escapes - . and _, which many providers do not undo. */
export function basicAuthorization({ client_id: id, client_secret: secret }: ClientSettings): string {
  return `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}`;
}

export function configure(
  server: openid.ServerMetadata,
  settings: ClientSettings,
  send: openid.CustomFetch,
): openid.Configuration {
  const { client_id: id, client_secret: secret, token_endpoint_auth_method: method } = settings;
  const basic: openid.ClientAuth = (_server, _client, _body, headers) =>
    headers.set('Authorization', basicAuthorization(settings));
  const auth = method === 'client_secret_basic' ? basic : openid.ClientSecretPost(secret);
  const config = new openid.Configuration(server, id, { [openid.clockTolerance]: 60 }, auth);
  config[openid.customFetch] = send;
  // askProvider takes http only on loopback.
  openid.allowInsecureRequests(config);
  return config;
}

export const sendJson = (body: unknown, status = 200): Response => Response.json(body ?? null, { status });

/** The token endpoint's answer, as RFC 6749 wants it. GitHub sends its errors with 200, and some answer with a form. */
export async function requestTokens(
  url: string,
  init: RequestInit | openid.CustomFetchOptions,
  { timeout, explain = providerError }: { timeout?: number; explain?: typeof providerError } = {},
): Promise<JsonObject> {
  const { status, headers, bytes } = await askProvider(url, init as RequestInit, timeout);
  const isForm = headers.get('content-type')?.includes('x-www-form-urlencoded');
  const body = isForm ? Object.fromEntries(new URLSearchParams(bytes.toString())) : jsonOf(bytes);
  if (isJsonObject(body) && typeof body.error === 'string') throw explain(body.error, body.error_description);
  if (status === 401) throw providerError('invalid_client', undefined);
  // It goes into a header, and the error for a bad header would quote it.
  if (isJsonObject(body) && typeof body.access_token === 'string' && /[^\x20-\x7e]/.test(body.access_token))
    throw refusedAnswer('its access token is not printable ASCII');
  if (status === 200 && isJsonObject(body)) return { token_type: 'Bearer', ...body };
  throw new Failure('provider_error', `the provider's token endpoint answered ${status}, and with no tokens`, {
    hint: `check that ${url} is its token endpoint; a redirect is not followed`,
  });
}

export function tokensIn({ access_token, refresh_token, expires_in }: JsonObject): UserTokens {
  if (typeof access_token !== 'string' || !access_token) throw refusedAnswer('it has no access token');
  const [issueTime, lifetime] = [Date.now(), Number(expires_in) * 1000];
  return {
    accessToken: access_token,
    refreshToken: typeof refresh_token === 'string' && refresh_token ? refresh_token : undefined,
    issueTime,
    // Some write 0 for a token that never expires.
    expireTime: lifetime > 0 && Number.isFinite(lifetime) ? issueTime + lifetime : undefined,
  };
}

export function providerError(error: string, description: unknown): Failure {
  const said = excerpt([error, typeof description === 'string' ? description : ''].filter(Boolean).join(': '), 400);
  if (CREDENTIAL_ERRORS.includes(error)) {
    return new Failure(
      'provider_credentials_refused',
      `the provider does not accept this connection's client id or secret (${said})`,
    );
  }
  if (error === 'access_denied')
    return new Failure('login_cancelled', `the sign-in was cancelled or denied at the provider (${said})`);
  return new Failure('provider_error', `the provider answered with an error (${said})`);
}

/** What the library threw, as a Failure. It wraps our own, and keeps the detail of its checks in a cause. */
export function explain(error: unknown): never {
  const chain: Error[] = [];
  for (let each = error; each instanceof Error; each = each.cause) chain.push(each);
  const own = chain.find((each) => each instanceof Failure);
  if (own) throw own;
  const { message = '', cause } = chain.slice(0, 2).at(-1) ?? {};
  const { claim, claims, expected } = isJsonObject(cause) ? cause : ({} as JsonObject);
  const hint =
    (claim === 'iss' || claim === 'aud') && isJsonObject(claims)
      ? `sent ${excerpt(String(claims[claim]))} | expected ${expected} | check the connection's ${claim === 'iss' ? 'issuer' : 'client_id'}`
      : undefined;
  throw refusedAnswer(excerpt(message, 300), hint);
}

export async function authorizationUrl(
  server: openid.ServerMetadata,
  settings: ClientSettings,
  trip: RoundTrip,
  more: Record<string, string | undefined>,
): Promise<string> {
  const params = {
    redirect_uri: trip.callbackUrl,
    scope: settings.scopes.join(' '),
    state: trip.state,
    code_challenge: await openid.calculatePKCECodeChallenge(trip.pkceVerifier),
    code_challenge_method: 'S256',
    ...more,
  };
  const given = Object.entries(params).filter((entry): entry is [string, string] => Boolean(entry[1]));
  // What this trip needs outweighs the operator's standing parameters.
  return openid.buildAuthorizationUrl(configure(server, settings, fetch as openid.CustomFetch), {
    ...settings.authorization_params,
    ...Object.fromEntries(given),
  }).href;
}

export function callbackWith({ callbackUrl }: RoundTrip, query: Record<string, string>): URL {
  return new URL(`${callbackUrl}?${new URLSearchParams(query)}`);
}

/**
 * Redeems a code that does not exist, which shows whether the provider takes the secret, and in which way.
 * Returns the first way that it does not refuse.
 */
export async function findSecretMethod(
  server: openid.ServerMetadata,
  settings: ClientSettings,
  callbackUrl: string,
  methods: SecretMethod[],
): Promise<SecretMethod> {
  let refusal: unknown;
  for (const method of methods) {
    const config = configure(server, { ...settings, token_endpoint_auth_method: method }, async (url, init) =>
      sendJson(await requestTokens(url, init)),
    );
    const params = {
      code: 'postern-checks-its-settings',
      redirect_uri: callbackUrl,
      code_verifier: openid.randomPKCECodeVerifier(),
    };
    refusal = await openid
      .genericGrantRequest(config, 'authorization_code', params)
      .catch(explain)
      .then(
        () => undefined,
        (error: unknown) => error,
      );
    const reason = (refusal as Failure | undefined)?.reason;
    if (reason === 'provider_unavailable') break;
    if (reason !== 'provider_credentials_refused') return method;
  }
  throw refusal;
}
