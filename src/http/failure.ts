/** Every reason that Postern gives, with its HTTP status and OAuth error code. docs/errors.md explains each. */
export const REASONS = {
  // Any request
  invalid_argument: [400, 'invalid_request'],
  malformed_request: [400, 'invalid_request'],
  body_too_large: [413, 'invalid_request'],
  not_found: [404, 'invalid_request'],
  not_implemented: [405, 'invalid_request'],
  method_not_allowed: [405, 'invalid_request'],
  rate_limited: [429, 'temporarily_unavailable'],
  internal_error: [500, 'server_error'],

  // Management
  invalid_token: [401, 'invalid_token'],
  insufficient_scope: [403, 'insufficient_scope'],
  conflict: [409, 'invalid_request'],
  claims_too_large: [400, 'invalid_request'],

  // Registration and authorization requests
  unknown_resource: [404, 'invalid_request'],
  registration_disabled: [403, 'access_denied'],
  invalid_redirect_uri: [400, 'invalid_redirect_uri'],
  invalid_client_metadata: [400, 'invalid_client_metadata'],
  unknown_client: [400, 'invalid_client'],
  redirect_uri_mismatch: [400, 'invalid_request'],
  pkce_required: [400, 'invalid_request'],
  invalid_request: [400, 'invalid_request'],
  invalid_target: [400, 'invalid_target'],
  login_required: [400, 'login_required'],
  no_connection: [409, 'access_denied'],

  // Signing in
  unknown_login_request: [404, 'invalid_request'],
  login_request_expired: [400, 'invalid_request'],
  login_request_used: [409, 'invalid_request'],
  login_request_cancelled: [409, 'invalid_request'],
  another_user_posted: [409, 'invalid_request'],
  invalid_state: [400, 'invalid_request'],
  invalid_verifier: [400, 'invalid_request'],
  wrong_browser: [400, 'invalid_request'],
  user_not_posted: [400, 'invalid_request'],
  invalid_csrf_token: [403, 'invalid_request'],
  login_failed: [403, 'access_denied'],
  consent_denied: [403, 'access_denied'],

  // Who may get in: checked at sign-in and at every grant
  resource_disabled: [403, 'access_denied'],
  connection_disabled: [403, 'access_denied'],
  organization_disabled: [403, 'access_denied'],
  client_disabled: [403, 'access_denied'],
  user_disabled: [403, 'access_denied'],
  domain_not_allowed: [403, 'access_denied'],
  audience_not_allowed: [403, 'access_denied'],
  no_scope_allowed: [403, 'access_denied'],

  // Tokens
  invalid_client: [401, 'invalid_client'],
  jwks_unavailable: [401, 'invalid_client'],
  invalid_grant: [400, 'invalid_grant'],
  invalid_scope: [400, 'invalid_scope'],
  code_reused: [400, 'invalid_grant'],
  refresh_token_reused: [400, 'invalid_grant'],
  grant_expired: [400, 'invalid_grant'],
} as const satisfies Record<string, readonly [number, string]>;

export type Reason = keyof typeof REASONS;

export interface FailureOptions {
  /** How the operator mends it. It goes to the log, never to the caller. */
  hint?: string;
  /** Overrides the reason's own. */
  status?: number;
  error?: string;
  headers?: Record<string, string>;
  cause?: unknown;
}

/** A refusal. The OAuth answer, the API error, the error page and the log line all come from this one value. */
export class Failure extends Error {
  readonly reason: Reason;
  readonly status: number;
  readonly error: string;
  readonly hint: string | undefined;
  readonly headers: Record<string, string>;

  constructor(reason: Reason, description: string, options: FailureOptions = {}) {
    super(description, { cause: options.cause });
    this.reason = reason;
    this.status = options.status ?? REASONS[reason][0];
    this.error = options.error ?? REASONS[reason][1];
    this.hint = options.hint;
    this.headers = options.headers ?? {};
  }
}
