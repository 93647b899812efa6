type Entry = readonly [status: number, error: string, hint: string];

const START_AGAIN = 'the user must connect again from their client';
const SEE_MESSAGE = 'the caller must correct what the message names';

const kind =
  (status: number, error: string) =>
  (hint: string): Entry => [status, error, hint];
const badRequest = kind(400, 'invalid_request');
const denied = kind(403, 'access_denied');
const badGrant = kind(400, 'invalid_grant');
const missing = kind(404, 'invalid_request');
const conflicting = kind(409, 'invalid_request');
const badLogin = kind(400, 'access_denied');
const badGateway = kind(502, 'server_error');
const badClient = kind(400, 'invalid_client');
const disabled = (type: string): Entry =>
  denied(`the ${type} was deleted; to see when and by whom, run: postern events --only changes`);

/**
 * Every failure reason, with its HTTP status, its OAuth error code, and the default hint for a failure that has no hint
 * of its own. docs/troubleshooting.md explains each reason.
 */
export const REASONS = {
  // Any request
  invalid_argument: badRequest(SEE_MESSAGE),
  malformed_request: badRequest(SEE_MESSAGE),
  body_too_large: [413, 'invalid_request', 'the caller must send less'],
  request_timeout: [408, 'invalid_request', 'the caller, or a proxy on its way, must send faster'],
  not_found: missing("check the id or the path; OAuth endpoints are listed in the issuer's metadata"),
  not_implemented: [405, 'invalid_request', 'use the REST API, which has every operation'],
  method_not_allowed: [405, 'invalid_request', 'use a method that the message names'],
  rate_limited: [
    429,
    'temporarily_unavailable',
    'if many users share this address, set POSTERN_TRUST_PROXY or raise POSTERN_REQUESTS_PER_MINUTE',
  ],
  overloaded: [503, 'temporarily_unavailable', 'raise POSTERN_BODY_MEMORY or POSTERN_MAX_STREAMS, or add a node'],
  database_unavailable: [503, 'temporarily_unavailable', 'check the database, its connections and its disk'],
  internal_error: [500, 'server_error', "Postern's log has the stack"],

  // Management
  invalid_token: [401, 'invalid_token', 'the caller must get a new token, and send it as Authorization: Bearer'],
  insufficient_scope: [
    403,
    'insufficient_scope',
    'give the credential the scope: postern credentials update ID --scope …',
  ],
  network_not_allowed: denied(
    'if the caller is yours, add its address to POSTERN_ADMIN_NETWORKS; the local CLI and a login backend need that too',
  ),
  conflict: conflicting(SEE_MESSAGE),
  claims_too_large: badRequest('keep large data in your own database, and look it up by sub'),

  // Registration and authorization requests
  unknown_resource: missing(
    "compare the MCP server's authorization_servers with the registered issuers: postern resources list",
  ),
  registration_disabled: denied('turn registration on, or make the client yourself: postern clients create'),
  invalid_redirect_uri: [
    400,
    'invalid_redirect_uri',
    "the client's maker must correct its redirect_uris; or make the client yourself: postern clients create",
  ],
  invalid_client_metadata: [
    400,
    'invalid_client_metadata',
    "the client's maker must correct the member that the message names; for a machine client, run: postern clients create",
  ],
  metadata_documents_disabled: denied('turn enable_cimd on'),
  metadata_document_invalid: badClient("the client's maker must correct the document; until then, pin a good copy"),
  metadata_document_unavailable: badClient('fetch the document from another computer, and pin it'),
  unknown_client: badClient('the user must remove the server from their client and add it again'),
  redirect_uri_mismatch: badRequest(START_AGAIN),
  pkce_required: badRequest('turn on PKCE with S256 in the client; Postern never goes without'),
  invalid_request: badRequest(SEE_MESSAGE),
  invalid_target: [400, 'invalid_target', "the client must send the MCP server's registered URL as resource"],
  login_required: [400, 'login_required', 'the client must try again without prompt=none'],
  no_connection: [409, 'access_denied', 'to create one, run: postern connections create'],

  // Signing in
  unknown_login_request: missing(
    'post the login_request_id that the login page was opened with, to the connection that opened it',
  ),
  login_request_expired: badRequest(START_AGAIN),
  login_abandoned: badRequest('the user closed the tab, or the login page did not send them back'),
  login_request_used: conflicting(
    'a reload or the back button does this; if the sign-in did not succeed, the user must start it again',
  ),
  login_request_cancelled: conflicting("this flow's earlier events say why"),
  another_user_posted: conflicting(
    'post once for each login request, after the user has chosen an account and a workspace',
  ),
  invalid_state: badRequest('redirect the browser to the redirect_to that Postern answers when the user is posted'),
  invalid_verifier: badRequest('redirect the browser to redirect_to exactly as Postern answers it'),
  wrong_browser: badRequest(
    'the whole sign-in must happen in one browser, which must reach Postern by exactly POSTERN_URL',
  ),
  user_not_posted: badRequest('post the user, wait for the answer, and only then redirect'),
  invalid_csrf_token: [
    403,
    'invalid_request',
    "another site posted the form, or a proxy changed it; the user must reload Postern's page",
  ],
  login_failed: denied("your login page posted login_failed; your product's own log says why"),
  consent_incomplete: badRequest('nothing is broken; the consent page is shown again, so that the user can choose'),
  consent_denied: denied('nothing is broken; to get access, the user must connect again and choose Allow'),

  // Identity providers and passwords. A provider's error is 424, because proxies replace the body of a 502.
  provider_unavailable: [424, 'temporarily_unavailable', "check the provider's status, and the connection's URLs"],
  provider_credentials_refused: [
    424,
    'access_denied',
    'the secret may have expired; set it again: postern connections update ID --secret-stdin',
  ],
  provider_error: [
    424,
    'access_denied',
    "check the connection's scopes, and that the provider has its callback_url; to try it, run: postern connections test ID",
  ],
  provider_response_invalid: badLogin(
    "check the connection's issuer and client_id, and both clocks; if they are right, the answer was forged",
  ),
  subject_missing: badLogin(
    'name the claim that identifies a user: postern connections update ID --map sub=CLAIM; to see the claims, run: postern connections test ID',
  ),
  login_cancelled: denied('the user cancelled, or is not assigned to the application at the provider'),
  unknown_email_domain: badRequest(
    "have the resource use the organization's connection, and add the domain: postern orgs domains add ID DOMAIN",
  ),
  wrong_password: badLogin('to give the user a new link, run: postern users reset-password ID'),
  too_many_guesses: [
    429,
    'temporarily_unavailable',
    'it lifts within 15 minutes; for one account, also when a new password is set',
  ],
  weak_password: badRequest(SEE_MESSAGE),
  invalid_link: badRequest(
    'for a new password link, run: postern users reset-password ID; for a new test link, run: postern connections test ID',
  ),

  // The login hook
  login_denied: denied("your backend's login hook refused this user; its own log says why"),
  login_hook_failed: [424, 'temporarily_unavailable', "see the login hook's deliveries"],

  // An operator's second factor
  wrong_totp_code: badLogin("check the device's clock and Postern's"),
  totp_code_used: badLogin('each code works once; if the operator did not just use this one, someone else has seen it'),
  sign_in_expired: badLogin('the operator must give their password again, and a code within 5 minutes'),
  second_factor_required: denied(
    'each operator must keep a second factor; to make it optional, run: postern operators policy --no-require-second-factor',
  ),

  // Access rules, which are checked at sign-in and at every grant
  resource_disabled: disabled('resource'),
  connection_disabled: denied(
    "the user's connection was deleted, or no longer serves this resource: see its connection_ids",
  ),
  organization_disabled: disabled('organization'),
  client_disabled: disabled('client'),
  user_disabled: disabled('user'),
  client_not_allowed: denied("see the client_policy of the resource and of the user's organization"),
  domain_not_allowed: denied("see the connection's allowed_domains"),
  sso_required: denied(
    "the address is in an organization's domain, so only that organization's provider may vouch for it",
  ),
  audience_not_allowed: denied("as an admin, set the client's audience again"),
  no_scope_allowed: denied('give the client a scope that the resource has: postern clients update ID --scope …'),

  // The same-user check. On a call through the gateway these are 401.
  no_grant: denied(`the user's grant at the provider has ended, or was never made; ${START_AGAIN}`),
  not_comparable: denied(
    "the host must send the user's subject; to match by email, the account needs a verified address",
  ),
  different_user: denied(
    "the user must switch account; if it is the same person, the host's subject is not the provider's, so set match_by to email",
  ),
  organization_mismatch: denied(
    "the user must sign in to the host's organization; check the connection's organization_claim",
  ),

  // The gateway
  origin_not_allowed: denied("add the page's origin to the gateway's allowed_origins or embed_origins"),
  // A request gets these two as a JSON-RPC error with the status 200.
  scope_not_allowed: [
    403,
    'invalid_request',
    "see the user's roles, and the role_scopes of the resource and of the connection",
  ],
  tool_blocked: [403, 'invalid_request', "see the gateway's blocked_tools"],
  invalid_message: badRequest(SEE_MESSAGE),
  header_mismatch: badRequest(SEE_MESSAGE),
  unknown_session: missing('the client must initialize a session of its own'),
  unknown_task: missing('the client must use the id of a task that this user started'),
  upstream_unavailable: [502, 'temporarily_unavailable', "start the MCP server, or correct the gateway's upstream_url"],
  upstream_timeout: [
    504,
    'temporarily_unavailable',
    "raise the gateway's timeout, or have the MCP server send progress",
  ],
  upstream_unauthorized: badGateway(
    "the MCP server must accept what the gateway's forward and upstream_headers send it",
  ),
  upstream_response_invalid: badGateway("check the gateway's upstream_url"),
  // Mostly for events: the caller already has the upstream's own response, or has disconnected.
  upstream_error: badGateway("the MCP server's own log says why"),
  tool_error: badGateway("the MCP server's own log says why"),
  call_cancelled: [499, 'invalid_request', 'nothing is broken, unless the client gave up on a slow tool'],

  // Tokens
  invalid_dpop_proof: [
    400,
    'invalid_dpop_proof',
    'the client must sign a new proof for each request, with the key that its token is bound to, and for the public URL',
  ],
  invalid_client: [
    401,
    'invalid_client',
    'the client must send its client_id, with a live secret or an assertion if it has one',
  ],
  jwks_unavailable: [401, 'invalid_client', 'check that the jwks_uri serves a JWK set'],
  invalid_grant: badGrant(START_AGAIN),
  assertions_disabled: [400, 'unsupported_grant_type', 'turn enable_id_jag on'],
  unknown_assertion_issuer: badGrant('give the organization an oidc connection with that issuer'),
  invalid_assertion: badGrant('the client or the identity provider must correct what the message names'),
  assertion_reused: badGrant('the client must get a new assertion from the provider'),
  invalid_scope: [400, 'invalid_scope', 'the client must ask for a scope that it holds, or leave scope out'],
  code_reused: badGrant(`the client redeemed its code twice, or the code was stolen; ${START_AGAIN}`),
  refresh_token_reused: badGrant('either the token was stolen, or the client keeps copies that it does not update'),
  grant_expired: badGrant(
    `${START_AGAIN}; to keep users signed in for longer, raise the setting that the message names`,
  ),
} as const satisfies Record<string, Entry>;

export type Reason = keyof typeof REASONS;
