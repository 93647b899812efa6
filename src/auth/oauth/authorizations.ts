import type { Context } from 'koa';
import { type Failure, withParams } from '../../core/index.js';
import { destinationOf, EMBED_CALLBACK, publicRedirect } from '../../modules/clients/redirect-uris.js';
import type { Resource } from '../../modules/resources/resources.js';
import type { Store } from '../../platform/database/index.js';
import type { PageState } from '../../platform/pages/pages.js';
import type { Reauthentication } from '../../platform/providers/oauth-client.js';
import type { UserHint } from '../downstream/same-user.js';
import { issuerUrl } from '../tokens/authority.js';
import { findGrant } from '../tokens/grants.js';
import { getIssuer } from './issuers.js';
import { codeOf, finishInteraction } from './provider/records.js';
import type { OAuthServices } from './services.js';

// The only interface between login/ and oidc-provider.

/** Where the authorization response goes. The redirect URI has been validated. */
export interface ReturnAddress {
  /** The issuer that was asked: the resource's, or the root. */
  issuerKey: string;
  redirectUri: string;
  state?: string;
}

/** A valid authorization request that is waiting for a user. */
export interface Authorization extends ReturnAddress, Reauthentication {
  flowId: string;
  interactionId: string;
  resourceId: string;
  clientId: string;
  scopes: string[];
  openidScopes: string[];
  /** The client sent prompt=consent. */
  alwaysAsk: boolean;
  loginHint?: string;
  /** The external id of the organization to preselect. */
  organizationHint?: string;
  /** The scopes that the user unticked, if consent came before the sign-in. */
  declinedScopes?: string[];
  /** Who the host application says is signed in. */
  userHint?: UserHint;
  /** The DPoP key that the code is bound to. */
  jkt?: string;
}

/** Creates the flow, and returns the step that redirects the browser. If that step fails, the flow can be retried. */
export type BeginSignIn = (
  ctx: Context,
  authorization: Authorization,
  resource: Resource,
) => Promise<() => Promise<void>>;

/** RFC 6749 §5.2 allows only these characters in error_description. */
export function describeForOAuth({ message }: Failure): string {
  return message.replace(/["\\]/g, "'").replace(/[^\x20-\x7e]/g, '?');
}

/** The redirect that tells the client of a failure. RFC 9207 wants `iss` here too. */
export function refusalUrl(base: string, { issuerKey, redirectUri, state }: ReturnAddress, failure: Failure): string {
  const error = { error: failure.error, error_description: describeForOAuth(failure) };
  const iss = issuerUrl(base, issuerKey);
  const reason = redirectUri === EMBED_CALLBACK ? failure.reason : undefined;
  return withParams(publicRedirect(iss, redirectUri), { ...error, reason, state, iss });
}

/** The redirect that gives the client its code. oidc-provider's own redirect would re-encode the URI's query. */
export function codeUrl(
  { base, store }: OAuthServices,
  { issuerKey, redirectUri, state }: ReturnAddress,
  grantId: string,
): string {
  const iss = issuerUrl(base, issuerKey);
  return withParams(publicRedirect(iss, redirectUri), { code: codeOf(store.keyring, grantId), state, iss });
}

/** Whether a grant's code has been issued and can still be redeemed. */
export async function hasOpenCode(
  services: OAuthServices,
  { issuerKey }: ReturnAddress,
  grantId: string,
): Promise<boolean> {
  const { store, providers } = services;
  if ((await findGrant(store.db, grantId))?.serial !== 0) return false;
  const provider = providers.get(await getIssuer(services, issuerKey));
  return (await provider.AuthorizationCode.find(codeOf(store.keyring, grantId)))?.isValid === true;
}

/** The link that an error page offers. */
export function returnLinkFor(base: string, address: ReturnAddress): PageState['returnLink'] {
  return (failure) => ({ url: refusalUrl(base, address, failure), label: destinationOf(address.redirectUri) });
}

/** Gives the authorization its grant. Returns the URL that issues the code, unless one has been issued. */
export async function grantAuthorization(
  base: string,
  store: Store,
  authorization: Authorization,
  grantId: string,
): Promise<string | undefined> {
  const { issuerKey, interactionId, flowId } = authorization;
  if (!(await finishInteraction(store, authorization, grantId))) return undefined;
  return `${issuerUrl(base, issuerKey)}/oauth/authorize/${interactionId}?flow=${flowId}`;
}
