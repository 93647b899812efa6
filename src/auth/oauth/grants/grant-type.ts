import type { Context } from 'koa';
import { Failure } from '../../../core/index.js';
import type { Client } from '../../../modules/clients/clients.js';
import type { Trace } from '../../../platform/events/trace.js';
import type { Params } from '../../../platform/http/index.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import type { AuthenticatedClient } from '../authenticate-client.js';
import type { Issuer } from '../issuers.js';
import type { OAuthServices } from '../services.js';

/** A request to the token endpoint, from a client that has authenticated. */
export interface TokenRequest extends AuthenticatedClient {
  issuer: Issuer;
  params: Params;
  trace: Trace;
  /** Verifies the request's DPoP proof, if it has one, and returns the thumbprint of the proof's key. Call it once. */
  verifyDpop(): Promise<string> | undefined;
}

type Members = Record<string, string | undefined>;

export interface Issued {
  /** The claims of the access token, which the endpoint signs. */
  claims: AccessTokenClaims;
  /** More members of the response. */
  members?: Members;
  /** A write that must come after the signing, as the last step before the answer. It may add members, or refuse. */
  commit?(): Promise<Members>;
}

export interface GrantType {
  /** The value of `grant_type`. */
  name: string;
  /** The type of its events. */
  event: `token.${string}`;
  /** Whether this client may use the grant type at all. */
  isAllowedFor(client: Client): boolean;
  /** Returns what to issue, or throws a Failure. */
  issue(services: OAuthServices, request: TokenRequest): Promise<Issued>;

  /** For a grant type that must be turned on. Metadata lists it only where it is on. */
  optIn?: { isOnAt(issuer: Issuer): boolean; refusal(issuer: Issuer): Failure };
  /** For a grant type that a client may use with no earlier authorization request. Looks for an unknown client. */
  findNewClient?(services: OAuthServices, ctx: Context, issuer: Issuer, id: string): Promise<Client | undefined>;
  /** The grant that a refused request was about. The event of the refusal then says what became of that grant. */
  grantIdIn?(services: OAuthServices, issuer: Issuer, params: Params): Promise<string | undefined>;
}

export function missingParameter(name: string): never {
  throw new Failure('invalid_request', `missing required parameter '${name}'`);
}
