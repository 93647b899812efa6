import type { JWK } from 'jose';
import type { Context } from 'koa';
import type { Client } from '../../../modules/clients/clients.js';
import type { Db } from '../../../platform/database/tables.js';
import type { AccessTokenClaims } from '../../../sdk/verify.js';
import { type ActiveGrant, findGrant, type Grant } from '../../tokens/grants.js';
import type { Issuer } from '../issuers.js';

/** What a route and the provider's hooks tell each other about one request. A Provider itself holds no state. */
export interface Exchange {
  issuer: Issuer;
  /** The client's `scope` parameter. The provider never sees it. */
  scope?: string;
  /** Its `resource` parameters. */
  targets?: string[];
  /** Set if the client sent an assertion: gives the keys to check it with. */
  keysOf?(client: Client): Promise<JWK[]>;
  /** Brings a stored client up to date with its metadata document, if it has one. */
  refreshed?(client: Client): Promise<Client>;
  /** Set if a client may come without an authorization request before it: fetches its metadata document. */
  newcomer?(id: string): Promise<Client | undefined>;
  /** The client id in the request, as far as it is safe to record. */
  namedId?: string;
  /** Why the client that the request names is not known here. */
  strangerHint?: string;
  /** What the code in the request was issued for. */
  code?: { grantId?: string; redirectUri?: string };
  /** The client that the request names. It has proved that only once the provider has passed the request. */
  client?: Client;
  /** Set if the request has a DPoP proof: checks it, and gives its key's thumbprint. */
  provenKey?(): Promise<string>;
  /** Makes the grant that the request's identity assertion stands for. */
  redeemAssertion?(client: Client): Promise<AccessTokenClaims>;
  /** The grant that the request names, as it was first read. */
  grant?: Grant;
  activeGrant?: ActiveGrant;
  claims?: AccessTokenClaims;
  refreshToken?: string;
  /** What the provider caught. */
  error?: unknown;
}

export function exchangeOf(ctx: Pick<Context, 'state'> | undefined): Exchange {
  const exchange: Exchange | undefined = ctx?.state.exchange;
  if (!exchange) throw new Error('the provider was called outside a request');
  return exchange;
}

/** The provider asks for a grant three times. Its one write finds out whether it has changed meanwhile. */
export async function grantOf(db: Db, exchange: Exchange, id = ''): Promise<Grant | undefined> {
  if (exchange.grant?.id !== id) exchange.grant = await findGrant(db, id);
  return exchange.grant;
}

// To the provider, every resource has this one indicator and this one scope. The real ones are
// settled in front of it and kept on the grant, which is what lets a resource have no URI or no scopes.
export const INDICATOR = 'urn:postern:resource';
const SCOPE = 'access';

/** Its access token costs next to nothing, is stored nowhere, and never leaves: the route signs ours in its place. */
export const RESOURCE_SERVER = { scope: SCOPE, accessTokenFormat: 'opaque' } as const;

export function providerScope(openidScopes: string[]): string {
  return [SCOPE, ...openidScopes].join(' ');
}
