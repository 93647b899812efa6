import { createHash } from 'node:crypto';
import type { JsonObject } from '../../core/index.js';
import type { Provider } from './presets.js';
import type { TokenAnswer } from './tolerance/token-answer.js';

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

/** The result of redeeming an authorization code. */
export interface Redeemed {
  claims: JsonObject;
  tokens: TokenAnswer;
}

/** The single-use values of one authorization request to the provider. */
export interface OAuthAttempt {
  callbackUrl: string;
  state: string;
  nonce: string;
  pkceVerifier: string;
  /** True if the user's tokens will be stored, so a refresh token is needed. */
  needsRefreshToken: boolean;
}

/** A client's request that the provider authenticates the user again, and does not just reuse its session. */
export interface Reauthentication {
  prompts?: ('login' | 'select_account')[];
  /** Seconds since the user last gave their credentials. */
  maxAge?: number;
}

export interface Hints extends Reauthentication {
  email?: string;
  /** The provider's id for the user, if a host application has given it. */
  subject?: string;
  /** The user wants a different account than last time. Each provider needs its own parameter for this. */
  switchAccount?: boolean;
}

/** The standard `prompt` and `max_age` parameters, for a provider that has no known special rules. */
export function promptParams({ switchAccount, prompts = [], maxAge }: Hints): { prompt?: string; max_age?: string } {
  return { prompt: switchAccount ? 'login' : prompts.join(' ') || undefined, max_age: maxAge?.toString() };
}

export function authorizationUrl(
  endpoint: string,
  settings: Omit<ClientSettings, 'client_secret'>,
  trip: OAuthAttempt,
  more: Record<string, string | undefined>,
): string {
  const own = {
    client_id: settings.client_id,
    response_type: 'code',
    redirect_uri: trip.callbackUrl,
    scope: settings.scopes.join(' '),
    state: trip.state,
    code_challenge: createHash('sha256').update(trip.pkceVerifier).digest('base64url'),
    code_challenge_method: 'S256',
    ...more,
  };
  const url = new URL(endpoint);
  // This request's own parameters override the parameters that the operator configured.
  for (const [name, value] of Object.entries(settings.authorization_params ?? {})) url.searchParams.set(name, value);
  for (const [name, value] of Object.entries(own)) if (value) url.searchParams.set(name, value);
  // Not every provider reads + as a space.
  url.search = url.search.replaceAll('+', '%20');
  return url.href;
}
