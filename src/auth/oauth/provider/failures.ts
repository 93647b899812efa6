import { errors } from 'oidc-provider';
import { Failure, REASONS, type Reason } from '../../../core/index.js';
import { hasKeys, isPublic } from '../../../modules/clients/clients.js';
import { describeUriMismatch } from '../../../modules/clients/redirect-uris.js';
import type { Exchange } from './exchange.js';

const SAME_ISSUER = 'the client must use the token endpoint of the issuer that it signed in at';

// oidc-provider hides the cause of an invalid_grant. These descriptions reveal nothing beyond the client's own request,
// and the client's developer needs them.
const GRANT_CAUSES: [detail: RegExp, description: string, hint?: string][] = [
  [/^authorization code not found/, 'this code is unknown at this issuer', SAME_ISSUER],
  [/^authorization code is expired/, 'this code has expired', 'the client must redeem a code within five minutes'],
  [
    /^refresh token not found/,
    'this refresh token is unknown at this issuer, or its grant has been revoked',
    `${SAME_ISSUER}, and send the token whole`,
  ],
  [/^grant not found/, 'the grant has been revoked; sign in again'],
  [
    /^client mismatch/,
    'this code or token was issued to another client',
    'the client registered again and kept its old tokens, or two copies of it share storage',
  ],
  [
    /code_verifier|PKCE/,
    'code_verifier is missing, or does not match the code_challenge',
    'the client lost its verifier, or a second sign-in overwrote it; the user must connect again, in one window',
  ],
];

function clientHint(exchange: Exchange, error: errors.InvalidClientAuth): string | undefined {
  const { unknownClientHint, client, issuer } = exchange;
  if (unknownClientHint || !client) return unknownClientHint;
  const detail = error.error_detail ?? (error.cause as Error | undefined)?.message ?? '';
  if (/invalid secret/.test(detail))
    return "the secret is none of this client's; compare its end with `postern clients secrets list`";
  if (/\(aud\)/.test(detail)) return `the assertion's aud must be exactly ${issuer.url} or ${issuer.url}/oauth/token`;
  if (!/does not match the registered/.test(detail)) return `its proof was refused: ${detail}`;
  const proofs = isPublic(client.fields) ? 'no secret' : hasKeys(client.fields) ? 'an assertion' : 'its secret';
  return `this client must send ${proofs}, and did otherwise`;
}

/** Converts an OAuth error from oidc-provider to a Failure. Any other error is rethrown. */
export function fromProvider(exchange: Exchange, sentRedirectUri: unknown): Failure {
  const { error, code } = exchange;
  if (!(error instanceof errors.OIDCProviderError) || !error.expose) throw error;
  const { error_description: description = error.error, error_detail: detail = '' } = error;

  if (error instanceof errors.SessionNotFound) {
    return new Failure('login_request_used', 'this sign-in is already finished, or began in another browser');
  }
  if (error instanceof errors.InvalidClientAuth) {
    const text =
      'client authentication failed: the client is unknown or disabled at this issuer, or its proof is wrong';
    return new Failure('invalid_client', text, { hint: clientHint(exchange, error) });
  }
  if (/redirect_uri mismatch/.test(detail)) {
    return new Failure('invalid_grant', 'redirect_uri differs from the one in the authorization request', {
      hint: `${describeUriMismatch(String(sentRedirectUri), [code?.redirectUri ?? ''])} | the client must send the same one both times`,
    });
  }
  if (error instanceof errors.InvalidGrant) {
    const [, cause = description, hint] = GRANT_CAUSES.find(([pattern]) => pattern.test(detail)) ?? [];
    return new Failure('invalid_grant', cause, { hint });
  }
  if (/grant type is not allowed/.test(description)) {
    const [own, hint] = exchange.client?.fields.redirect_uris
      ? [
          'authorization_code and refresh_token',
          'for client_credentials, make a machine client: postern clients create',
        ]
      : ['client_credentials', 'to sign users in, make a client with --redirect-uri'];
    return new Failure('invalid_request', `this client may use only the grant_type ${own}`, {
      error: error.error,
      hint,
    });
  }
  const reason = Object.hasOwn(REASONS, error.error) ? (error.error as Reason) : 'invalid_request';
  return new Failure(reason, description, { error: error.error });
}
