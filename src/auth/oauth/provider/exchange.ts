import type { JWK } from 'jose';
import type { Context } from 'koa';
import type { Client } from '../../../modules/clients/clients.js';
import type { Db } from '../../../platform/database/index.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { type ActiveGrant, findGrant, type Grant } from '../../tokens/grants.js';
import type { Issuer } from '../issuers.js';

/** The state of one request, shared by a route and oidc-provider's hooks. A Provider itself holds no state. */
export interface Exchange {
  issuer: Issuer;
  /** The client's `scope` parameter. The provider never sees it. */
  scope?: string;
  /** The request's `resource` parameters. */
  targets?: string[];
  /** Set if the client sent an assertion. Returns the keys that verify the assertion. */
  keysOf?(client: Client): Promise<JWK[]>;
  /** Brings a stored client up to date with its metadata document, if it has one. */
  refreshClient?(client: Client): Promise<Client>;
  /** Set if a client may be new, with no earlier authorization request. Fetches the client's metadata document. */
  fetchNewClient?(id: string): Promise<Client | undefined>;
  /** The client id in the request, as far as it is safe to record. */
  requestedClientId?: string;
  /** Why the client that the request names is not known here. */
  unknownClientHint?: string;
  /** What the code in the request was issued for. */
  code?: { grantId?: string; redirectUri?: string };
  /** The client that the request names. It is authenticated only after oidc-provider has accepted the request. */
  client?: Client;
  /** Set if the request has a DPoP proof. Verifies the proof and returns the thumbprint of its key. */
  verifyDpop?(): Promise<string>;
  /** Creates the grant for the request's identity assertion. */
  redeemAssertion?(client: Client): Promise<AccessTokenClaims>;
  /** The grant that the request names, as it was first read. */
  grant?: Grant;
  activeGrant?: ActiveGrant;
  claims?: AccessTokenClaims;
  refreshToken?: string;
  /** The error that oidc-provider caught. */
  error?: unknown;
}

export function exchangeOf(ctx: Pick<Context, 'state'> | undefined): Exchange {
  const exchange: Exchange | undefined = ctx?.state.exchange;
  if (!exchange) throw new Error('the provider was called outside a request');
  return exchange;
}

/** oidc-provider asks for a grant three times, so it is cached. The grant's conditional write detects any change. */
export async function grantOf(db: Db, exchange: Exchange, id = ''): Promise<Grant | undefined> {
  if (exchange.grant?.id !== id) exchange.grant = await findGrant(db, id);
  return exchange.grant;
}

// For oidc-provider, every resource has this one indicator and this one scope. We resolve the real values first and
// store them on the grant, which allows a resource to have no URI or no scopes.
export const INDICATOR = 'urn:postern:resource';
const SCOPE = 'access';

/** oidc-provider's access token is cheap, and is never stored or sent. The route signs our own token instead. */
export const RESOURCE_SERVER = { scope: SCOPE, accessTokenFormat: 'opaque' } as const;

export function providerScope(openidScopes: string[]): string {
  return [SCOPE, ...openidScopes].join(' ');
}
