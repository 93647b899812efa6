import { z } from 'zod';
import { flag, scalarText, scopeName, setOf, text } from '../../../core/fields.js';
import { Failure, invalid, type JsonObject, msg } from '../../../core/index.js';
import { printable } from '../../../core/text.js';
import { field } from '../../../management/field-info.js';
import type { Params } from '../../../platform/http/index.js';
import { listIn } from '../../../platform/providers/discovery.js';
import type { ClientSettings, OAuthAttempt, SecretMethod } from '../../../platform/providers/oauth-client.js';
import { findSecretMethod, providerError } from '../../../platform/providers/token-endpoint.js';
import { refusalOf } from '../../../platform/providers/tolerance/refusals.js';
import type { Callback, DraftOf, LoginAttempt, PreparedType, SaveContext } from './login-type.js';
import { providerFields } from './shared-fields.js';

// Code that the login types oidc and oauth2 share.

const OWN_PARAMS =
  /^(client_id|client_secret|redirect_uri|response_type|scope|state|nonce|code_challenge.*|request|request_uri)$/;

const authorizationParams = z
  .record(
    text(100).refine((name) => !OWN_PARAMS.test(name), 'is a parameter that Postern sets itself'),
    scalarText(2000),
  )
  .refine(({ response_mode = 'query' }) => ['query', 'form_post'].includes(response_mode), {
    path: ['response_mode'],
    message: 'must be query or form_post',
  });
const scopes = z.preprocess(
  (value) => (typeof value === 'string' ? value.split(/\s+/).filter(Boolean) : value),
  setOf(scopeName, 200),
);

export const oauthClientFields = {
  ...providerFields,
  authorization_params: field(authorizationParams.optional(), 'More parameters for its sign-in', {
    flag: '--authorization-param',
    sides: [
      ['Parameter', 'audience'],
      ['Value', ''],
    ],
  }),
  allow_anyone: field(flag.optional(), 'Let anyone with such an account sign in', {
    help: 'A social login needs it if you set no allowed domains, roles or organization.',
  }),
  client_id: field(text(1000), 'Client ID', { control: 'code' }),
  client_secret: field(text(4000).optional(), 'Client secret', {
    flag: '--secret-stdin',
    control: 'secret',
    help: 'It is sealed, and never shown again.',
  }),
  token_endpoint_auth_method: field(
    z.enum(['client_secret_basic', 'client_secret_post']).optional(),
    'How the secret is sent',
    { help: 'Without it, Postern finds out.' },
  ),
  scopes: field(scopes.optional(), 'Scopes to ask the provider for', {
    flag: '--scope',
    control: 'words',
    help: 'If empty, the usual ones.',
  }),
};

export interface OAuthDiscovered {
  scopes: string[];
  token_endpoint_auth_method?: SecretMethod;
}

type OAuthDraft = DraftOf<typeof oauthClientFields> & { revocation_url?: string };

export const OAUTH_CALLBACK: Callback = {
  path: 'callback',
  methods: ['GET', 'POST'],
  stateParameter: 'state',
  responseParameter: 'code',
};

/** The fields that decide where the client secret is sent. */
export const SECRET_RECEIVERS = ['issuer', 'discovery_url', 'token_url', 'userinfo_url'];
/** A change to one of these fields is tested at the provider. Other changes work even while the provider is down. */
const TRIED_FIELDS = [...SECRET_RECEIVERS, 'tenant', 'client_id', 'client_secret', 'token_endpoint_auth_method'];

/** The secret to try at the provider. Undefined if this change needs no such test. */
export async function secretToTry(
  draft: OAuthDraft,
  { input, before, storedSecret }: SaveContext<unknown>,
  isMoved: boolean,
): Promise<string | undefined> {
  const given = draft.client_secret;
  if (!given && (!before || 'client_secret' in input)) throw invalid('client_secret', 'is required');
  if (!given && isMoved)
    throw invalid(
      'client_secret',
      msg`must be given again when ${{ plain: 'the issuer, discovery_url, token_url or userinfo_url', inForms: 'the provider’s address' }} changes`,
    );
  if (!given && input.revocation_url)
    throw invalid('client_secret', msg`must be given again with ${{ field: 'revocation_url' }}, which is sent it`);
  return before && !TRIED_FIELDS.some((name) => name in input) ? undefined : (given ?? storedSecret());
}

/** Turns a Failure into a warning. The problem can be fixed at the provider, so it does not stop the save. */
export function asNotes(error: unknown): string[] {
  if (error instanceof Failure) return [`nobody can sign in yet: ${error.message}`];
  throw error;
}

export function secretRefusalIn(error: unknown): string | undefined {
  return error instanceof Failure && error.reason === 'provider_credentials_refused'
    ? printable(error.message)
    : undefined;
}

/** Detects the provider's client authentication method, which also tests whether the provider accepts the secret. */
export async function trySecret(
  server: { token_endpoint: string },
  settings: ClientSettings,
  callbackUrl: string,
): Promise<PreparedType<OAuthDiscovered>> {
  const { scopes: asked, token_endpoint_auth_method: chosen } = settings;
  const both: SecretMethod[] = ['client_secret_basic', 'client_secret_post'];
  if (listIn(server, 'token_endpoint_auth_methods_supported')?.includes('client_secret_post')) both.reverse();
  return findSecretMethod(server.token_endpoint, settings, callbackUrl, chosen ? [chosen] : both).then(
    (method) => ({ discovered: { scopes: asked, token_endpoint_auth_method: method }, secretRefusal: null }),
    (error: unknown) => ({
      discovered: { scopes: asked },
      notes: asNotes(error),
      secretRefusal: secretRefusalIn(error),
    }),
  );
}

/** The stored authentication method was detected for the previous provider. */
export const oauthFieldsToReset = (patch: JsonObject): string[] =>
  patch.issuer || patch.discovery_url || patch.token_url ? ['token_endpoint_auth_method'] : [];

/** Keeps the authentication method that an earlier save detected, unless the entry sets a method. */
export function describeOAuthDraft(
  draft: OAuthDraft,
  asked: string[],
  before: OAuthDiscovered | undefined,
): JsonObject {
  return {
    scopes: asked,
    token_endpoint_auth_method: draft.token_endpoint_auth_method ?? before?.token_endpoint_auth_method,
  };
}

export function oauthAttemptOf({ callbackUrl, state, secret, needsRefreshToken }: LoginAttempt<unknown>): OAuthAttempt {
  return { callbackUrl, state, nonce: secret('nonce'), pkceVerifier: secret('pkce'), needsRefreshToken };
}

export function codeIn(answer: Params): string {
  const [error, code] = [answer.get('error'), answer.get('code')];
  if (error) throw providerError(refusalOf(error, answer.get('error_description')));
  if (!code) throw new Failure('provider_error', 'the provider sent you back with no code');
  return code;
}
