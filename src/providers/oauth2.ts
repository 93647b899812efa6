import * as openid from 'openid-client';
import { jsonOf } from '../http/bodies.js';
import { Failure } from '../http/failure.js';
import { isJsonObject, type JsonObject } from '../http/input.js';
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
} from './oauth-client.js';
import { askProvider } from './requests.js';

export interface OAuth2Settings extends ClientSettings {
  authorization_url: string;
  token_url: string;
  userinfo_url: string;
  revocation_url?: string;
}

export function serverOf({ authorization_url, token_url }: OAuth2Settings): openid.ServerMetadata {
  return { issuer: new URL(token_url).origin, authorization_endpoint: authorization_url, token_endpoint: token_url };
}

export function oauth2LoginUrl(
  settings: OAuth2Settings,
  trip: RoundTrip,
  { email, subject, switchAccount }: Hints,
): Promise<string> {
  const hints =
    settings.provider === 'github'
      ? { login: email, prompt: switchAccount ? 'select_account' : '' }
      : { login_hint: email ?? subject, prompt: switchAccount ? 'login' : '' };
  return authorizationUrl(serverOf(settings), settings, trip, hints);
}

export async function askAsUser(url: string, accessToken: string): Promise<{ status: number; json: unknown }> {
  const { status, bytes } = await askProvider(url, {
    headers: { Authorization: `Bearer ${accessToken}`, Accept: 'application/json' },
  });
  return { status, json: status === 200 ? jsonOf(bytes) : undefined };
}

/** Set if the connection admits only some addresses. */
type EmailTest = ((email: string) => boolean) | undefined;

/** A GitHub profile shows only a public address, and not whether it is verified. Its list of addresses does. */
async function githubEmail(userinfoUrl: string, accessToken: string, isPreferred: EmailTest): Promise<JsonObject> {
  const { status, json } = await askAsUser(`${userinfoUrl.replace(/\/$/, '')}/emails`, accessToken);
  if (!Array.isArray(json)) {
    const hint = 'ask for the scope user:email, or give a GitHub App read access to "Email addresses"';
    if (isPreferred)
      throw new Failure('provider_error', `GitHub answered ${status} for the user's email addresses`, { hint });
    return { email_verified: false, emails_error: `GitHub answered ${status}; ${hint}` };
  }
  const verified = json
    .filter((entry) => entry?.verified === true && typeof entry.email === 'string')
    .sort((a, b) => Number(b.primary === true) - Number(a.primary === true))
    .map((entry): string => entry.email);
  const email = (isPreferred && verified.find(isPreferred)) ?? verified[0];
  return email ? { email, email_verified: true } : { email_verified: false };
}

/** Redeems the code, and returns what the provider says of its user. */
export async function redeemOAuth2Code(
  settings: OAuth2Settings,
  trip: RoundTrip,
  code: string,
  isPreferredEmail: EmailTest,
): Promise<Redeemed> {
  let answer: JsonObject = {};
  // With no issuer to check it against, an ID token proves nothing.
  const config = configure(serverOf(settings), settings, async (url, init) => {
    answer = await requestTokens(url, init);
    return sendJson({ access_token: answer.access_token, token_type: 'Bearer' });
  });
  await openid
    .authorizationCodeGrant(config, callbackWith(trip, { code }), { pkceCodeVerifier: trip.pkceVerifier })
    .catch(explain);
  const tokens = tokensIn(answer);

  const { status, json } = await askAsUser(settings.userinfo_url, tokens.accessToken);
  if (!isJsonObject(json)) {
    throw new Failure(
      'provider_error',
      `the provider's userinfo endpoint answered ${status}, and with no JSON object`,
      {
        hint: "check the connection's userinfo_url, and that its scopes allow that call",
      },
    );
  }
  const isGitHub = settings.provider === 'github';
  const email = isGitHub ? await githubEmail(settings.userinfo_url, tokens.accessToken, isPreferredEmail) : {};
  return { claims: { ...json, ...email }, tokens };
}
