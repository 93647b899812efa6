import { errors } from 'oidc-provider';
import { asFailure } from '../../directory/failures.js';
import { Failure, REASONS, type Reason } from '../../http/failure.js';

// The provider keeps the cause of an invalid_grant to itself. These tell a client nothing that
// its own request did not, and are what its developer needs.
const GRANT_CAUSES: [detail: RegExp, description: string][] = [
  [/^authorization code not found/, 'this code is unknown at this issuer'],
  [/^authorization code is expired/, 'this code has expired'],
  [/^refresh token not found/, 'this refresh token is unknown at this issuer, or its grant has been revoked'],
  [/^grant not found/, 'the grant has been revoked; sign in again'],
  [/^client mismatch/, 'this code or token was issued to another client'],
  [/redirect_uri mismatch/, 'redirect_uri differs from the one in the authorization request'],
  [/code_verifier|PKCE/, 'code_verifier is missing, or does not match the code_challenge'],
];

/** What the provider caught, as a Failure. */
export function fromProvider(error: unknown): Failure {
  if (!(error instanceof errors.OIDCProviderError) || !error.expose) return asFailure(error);
  const { error: code, error_description: description = code, error_detail: hint } = error;

  if (error instanceof errors.SessionNotFound) {
    return new Failure('login_request_used', 'this sign-in is already finished, or began in another browser', { hint });
  }
  if (error instanceof errors.InvalidClientAuth) {
    const text =
      'client authentication failed: the client is unknown or disabled at this issuer, or its proof is wrong';
    return new Failure('invalid_client', text, { hint });
  }
  if (error instanceof errors.InvalidGrant) {
    const cause = GRANT_CAUSES.find(([detail]) => detail.test(hint ?? ''));
    return new Failure('invalid_grant', cause?.[1] ?? description, { hint });
  }
  const reason = Object.hasOwn(REASONS, code) ? (code as Reason) : 'invalid_request';
  return new Failure(reason, description, { error: code, hint });
}
