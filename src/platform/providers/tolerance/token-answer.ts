import { isJsonObject, type JsonObject } from '../../../core/index.js';
import { jsonOf } from '../../http/index.js';
import { type Answer, invalidResponse } from '../requests.js';

// Converts a token endpoint's response to the form of RFC 6749. The ID token is not validated here.

export interface TokenAnswer {
  /** Azure AD B2C sends none unless an API's scope is asked for. */
  accessToken?: string;
  refreshToken?: string;
  idToken?: string;
  /** Seconds. Absent if the token never expires, or the provider does not say. */
  lifetime?: number;
  scope?: string;
}

const FORM = /^\w+=/;

/** JSON or a form, whatever its Content-Type says. */
export function bodyOf({ bytes }: Answer): JsonObject | undefined {
  const text = String(bytes);
  const body = FORM.test(text) ? Object.fromEntries(new URLSearchParams(text.trim())) : jsonOf(bytes);
  return isJsonObject(body) ? body : undefined;
}

function textIn(value: unknown): string | undefined {
  return (typeof value === 'string' && value.trim()) || undefined;
}

function isBotToken({ token_type, access_token }: JsonObject): boolean {
  return /^(bot|app|workspace)$/i.test(String(token_type)) || /^(xoxe\.)?xoxb-/.test(String(access_token));
}

/** Slack has the bot's token at the top, and the user's in `authed_user`. Others wrap the whole answer in `data`. */
function userTokenFields(body: JsonObject): JsonObject {
  const parts = [body.authed_user, body, body.data]
    .filter(isJsonObject)
    .filter((part) => textIn(part.access_token) ?? textIn(part.id_token));
  const users = parts.find((part) => !isBotToken(part));
  if (users || !parts.length) return users ?? body;
  throw invalidResponse(
    "it has only a bot's token, with which every user would act as that bot",
    "ask for a user's token; at Slack, run: postern connections update ID --authorization-param user_scope=SCOPES",
  );
}

export function tokensIn(body: JsonObject): TokenAnswer {
  const { access_token, refresh_token, expires_in, scope, id_token = body.id_token } = userTokenFields(body);
  const lifetime = Number(expires_in);
  return {
    accessToken: textIn(access_token),
    refreshToken: textIn(refresh_token),
    idToken: textIn(id_token),
    // Some providers send 0 for a token that never expires.
    lifetime: lifetime > 0 && Number.isFinite(lifetime) ? lifetime : undefined,
    scope: textIn(Array.isArray(scope) ? scope.join(' ') : scope),
  };
}
