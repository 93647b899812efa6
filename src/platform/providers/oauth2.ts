import { Failure, isJsonObject, type JsonObject } from '../../core/index.js';
import { jsonOf } from '../http/index.js';
import {
  authorizationUrl,
  type ClientSettings,
  type Hints,
  type OAuthAttempt,
  promptParams,
  type Redeemed,
} from './oauth-client.js';
import { fetchAsUser } from './requests.js';
import { providerError, redeemCode, userTokensIn } from './token-endpoint.js';
import { refusalIn, reportsError } from './tolerance/refusals.js';

export interface OAuth2Settings extends ClientSettings {
  authorization_url: string;
  token_url: string;
  userinfo_url: string;
  revocation_url?: string;
}

export function oauth2LoginUrl(
  settings: Omit<OAuth2Settings, 'client_secret'>,
  trip: OAuthAttempt,
  hints: Hints,
): string {
  const { email, subject } = hints;
  const asked = promptParams(hints);
  const more =
    settings.provider === 'github'
      ? { login: email, prompt: asked.prompt && 'select_account' }
      : { login_hint: email ?? subject, ...asked };
  return authorizationUrl(settings.authorization_url, settings, trip, more);
}

async function fetchUser(url: string, accessToken: string): Promise<JsonObject> {
  const answer = await fetchAsUser(url, accessToken);
  const json = answer.status === 200 && jsonOf(answer.bytes);
  const hint = "check the connection's userinfo_url, and that its scopes allow that call";
  if (!isJsonObject(json)) {
    const message = `the provider's userinfo endpoint answered ${answer.status}, and with no JSON object`;
    throw new Failure('provider_error', message, { hint });
  }
  const refusal = reportsError(json) && refusalIn(answer, json);
  if (refusal) throw providerError(refusal).with({ hint });
  return json;
}

/** Set if the connection admits only some addresses. */
type EmailTest = ((email: string) => boolean) | undefined;

/** A GitHub profile has only the public address, and no verification status. The /emails endpoint has both. */
async function githubEmail(userinfoUrl: string, accessToken: string, isPreferred: EmailTest): Promise<JsonObject> {
  const { status, bytes } = await fetchAsUser(`${userinfoUrl.replace(/\/$/, '')}/emails`, accessToken);
  const json = status === 200 && jsonOf(bytes);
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

/** Redeems the code, and returns the user's claims and tokens. */
export async function redeemOAuth2Code(
  settings: OAuth2Settings,
  trip: OAuthAttempt,
  code: string,
  isPreferredEmail: EmailTest,
): Promise<Redeemed> {
  // Without an issuer to validate against, an ID token proves nothing. So only the access token is used.
  const tokens = await redeemCode(settings.token_url, settings, trip, code);
  const { accessToken } = userTokensIn(tokens);
  const user = await fetchUser(settings.userinfo_url, accessToken);
  const isGitHub = settings.provider === 'github';
  const email = isGitHub ? await githubEmail(settings.userinfo_url, accessToken, isPreferredEmail) : {};
  return { claims: { ...user, ...email }, tokens };
}
