import { createHash } from 'node:crypto';
import type { JsonObject } from '../../core/json.js';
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

/** What a code was good for. */
export interface Redeemed {
  claims: JsonObject;
  tokens: TokenAnswer;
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

/** A client's wish that the user's session at the provider is not simply reused. */
export interface Reauthentication {
  prompts?: ('login' | 'select_account')[];
  /** Seconds since the user last gave their credentials. */
  maxAge?: number;
}

export interface Hints extends Reauthentication {
  email?: string;
  /** The provider's id for the user, if a host application has given it. */
  subject?: string;
  /** The user wants another account than the provider last chose. Each provider is asked in a way that it takes. */
  switchAccount?: boolean;
}

/** `prompt` and `max_age`, for a login that is not known to want anything else. */
export function promptParams({ switchAccount, prompts = [], maxAge }: Hints): { prompt?: string; max_age?: string } {
  return { prompt: switchAccount ? 'login' : prompts.join(' ') || undefined, max_age: maxAge?.toString() };
}

export function authorizationUrl(
  endpoint: string,
  settings: Omit<ClientSettings, 'client_secret'>,
  trip: RoundTrip,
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
  // What this trip needs outweighs the operator's standing parameters.
  for (const [name, value] of Object.entries(settings.authorization_params ?? {})) url.searchParams.set(name, value);
  for (const [name, value] of Object.entries(own)) if (value) url.searchParams.set(name, value);
  // Not every provider reads + as a space.
  url.search = url.search.replaceAll('+', '%20');
  return url.href;
}
