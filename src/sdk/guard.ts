/// <reference types="node" preserve="true" />
import type { IncomingMessage } from 'node:http';
import { challenge } from './challenge.js';
import { type ProofRequest, readAuthorization } from './dpop.js';
import { TokenError } from './errors.js';
import { checkOptions } from './options.js';
import { isToolRule, RULE_FORMAT, scopesOfMessage } from './tool-scopes.js';
import type { ProtectedMetadata } from './types.js';
import { CHECK_OPTIONS, checkIssuer, type ValidateOptions, validateToken } from './validate.js';
import type { AccessTokenClaims } from './verify.js';

export interface GuardOptions extends Partial<Omit<ValidateOptions, 'dpop'>>, Pick<ProofRequest, 'isFirstUse'> {
  metadata: ProtectedMetadata;
  /**
   * The scopes that each MCP tool needs, by its name or by a prefix such as "delete_*". "*" covers all other tools,
   * and every method that a client does not need to connect and list. Parse the JSON body before the guard.
   */
  toolScopes?: Record<string, string[]>;
  /** Set to false if the app answers CORS itself. */
  cors?: boolean;
}

/** The shape that the MCP SDK hands to a tool as `extra.authInfo`. */
export interface AuthInfo {
  token: string;
  clientId: string;
  scopes: string[];
  expiresAt: number;
  extra: AccessTokenClaims;
}

export interface GuardRequest {
  message: IncomingMessage;
  /** The origin that the caller requested. */
  origin: string;
  path: string;
  body: unknown;
}

/** With `auth`, the request continues. Otherwise this is the complete response. */
export type Outcome = { headers: Record<string, string> } & ({ auth: AuthInfo } | { status: number; body?: object });

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
const CORS = {
  'Access-Control-Allow-Origin': '*',
  'Access-Control-Expose-Headers': 'WWW-Authenticate, Mcp-Session-Id, MCP-Protocol-Version',
};

const UNPARSED = {
  error: 'invalid_request',
  error_description: 'the body must be JSON-RPC, and this server must parse JSON before it checks toolScopes',
};

function scopesOfBody(toolScopes: Record<string, string[]>, body: unknown): string[] {
  const messages = [body].flat() as ({ method?: unknown; params?: { name?: unknown } } | null)[];
  return messages.flatMap((message) => scopesOfMessage(toolScopes, message?.method, message?.params?.name));
}

function isParsed(body: unknown): boolean {
  // An empty object is what Express 4 and Koa's parsers leave when they have not read the body.
  return typeof body === 'object' && body !== null && !Buffer.isBuffer(body) && Object.keys(body).length > 0;
}

/** No parser has run. The length rules out the `{}` with which some clients probe for a challenge. */
function hasUnreadJson({ headers, readableEnded }: IncomingMessage): boolean {
  return (
    !readableEnded &&
    /^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '') &&
    Number(headers['content-length']) > 2
  );
}

/** What the Express and the Koa middleware share: everything but reading and writing the framework's objects. */
export function createGuard(options: GuardOptions): (request: GuardRequest) => Promise<Outcome> {
  const { metadata, toolScopes, jwksUri, clockTolerance } = options;
  if (!metadata?.resource || !metadata.authorization_servers?.length) {
    throw new TypeError(
      "metadata must be the resource's protected_metadata, with `resource` and `authorization_servers`",
    );
  }
  checkOptions(options, ['metadata', 'toolScopes', 'cors', 'isFirstUse', ...CHECK_OPTIONS]);
  const badRule = Object.keys(toolScopes ?? {}).find((rule) => !isToolRule(rule));
  if (badRule !== undefined) throw new TypeError(`the key ${JSON.stringify(badRule)} of toolScopes ${RULE_FORMAT}`);
  const issuer = checkIssuer(options.issuer ?? metadata.authorization_servers[0]);
  const audience = options.audience ?? metadata.resource;
  const registered = /^https?:\/\//i.test(metadata.resource) ? new URL(metadata.resource) : undefined;
  // RFC 9728 §3.1 puts the resource's path after the well-known name.
  const metadataPath = WELL_KNOWN + (registered?.pathname.replace(/\/$/, '') ?? '');
  const headers = options.cors === false ? {} : CORS;

  return async ({ message, origin, path, body }) => {
    const isMetadata = path === WELL_KNOWN || path.startsWith(`${WELL_KNOWN}/`);
    if (message.method === 'OPTIONS' && (isMetadata || options.cors !== false)) {
      const allowed = message.headers['access-control-request-headers'] ?? 'Authorization';
      const preflight = { 'Access-Control-Allow-Headers': allowed, 'Access-Control-Allow-Methods': '*' };
      return { status: 204, headers: { ...CORS, ...preflight } };
    }
    if (isMetadata) {
      // MCP clients discard metadata whose `resource` is no URL.
      return { status: 200, headers: CORS, body: registered ? metadata : { ...metadata, resource: `${origin}/` } };
    }

    const isBodyMissing = toolScopes && message.method === 'POST' && !isParsed(body);
    // Reported before authentication, or the developer would see it only after a complete sign-in.
    if (isBodyMissing && hasUnreadJson(message)) return { status: 400, headers, body: UNPARSED };

    const { token, isDpop } = readAuthorization(message.headers.authorization);
    const refuse = (status: number, error: string | undefined, description: string, scopes?: string[]): Outcome => ({
      status,
      headers: {
        ...headers,
        'WWW-Authenticate': challenge(
          {
            error,
            error_description: error && description,
            resource_metadata: (registered?.origin ?? origin) + metadataPath,
            scope: scopes?.join(' '),
          },
          isDpop,
        ),
      },
      body: { error: error ?? 'unauthorized', error_description: description },
    });

    // RFC 6750 §3.1: a request that brought no token gets no error code.
    if (!token)
      return refuse(401, undefined, 'send an access token as Authorization: Bearer', metadata.scopes_supported);

    const requiredScopes = [...new Set([options.requiredScopes ?? [], scopesOfBody(toolScopes ?? {}, body)].flat())];
    // A proxy in front may have changed the host and the scheme.
    const request = {
      method: message.method ?? '',
      url: (registered?.origin ?? origin) + path,
      isFirstUse: options.isFirstUse,
    };
    const dpop = isDpop ? { ...request, proof: message.headers.dpop?.toString() } : undefined;
    try {
      const claims = await validateToken(token, { issuer, audience, requiredScopes, jwksUri, clockTolerance, dpop });
      if (isBodyMissing) return { status: 400, headers, body: UNPARSED };
      const { client_id: clientId, scopes, exp: expiresAt } = claims;
      return { headers, auth: { token, clientId, scopes, expiresAt, extra: claims } };
    } catch (error) {
      if (!(error instanceof TokenError)) throw error;
      const { status, code, message: description } = error;
      if (status === 503) return { status, headers, body: { error: code, error_description: description } };
      return refuse(status, code, description, status === 403 ? requiredScopes : metadata.scopes_supported);
    }
  };
}
