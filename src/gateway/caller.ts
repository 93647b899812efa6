import type { Context } from 'koa';
import { enabled } from '../auth/access/access.js';
import { checkSameUser, readHintHeader } from '../auth/downstream/same-user.js';
import type { Authority } from '../auth/tokens/authority.js';
import { jtiSuffixOf } from '../auth/tokens/claims.js';
import { type ActiveGrant, assertGrantActive, flowIdOf, loadGrant, relatedIdsOf } from '../auth/tokens/grants.js';
import { checkMachineToken } from '../auth/tokens/presented-tokens.js';
import { verifyPresentedToken } from '../auth/tokens/proofs.js';
import { excerpt, Failure } from '../core/index.js';
import type { VerifiedToken } from '../modules/keys/verifier.js';
import type { Gateway } from '../modules/resources/gateway-fields.js';
import { storesDownstreamTokens } from '../modules/resources/gateways.js';
import { urisOf } from '../modules/resources/resource-uris.js';
import { findResourceBySlug, issuerOf, type Resource } from '../modules/resources/resources.js';
import type { ObjectReader } from '../platform/cache.js';
import { addToTrace, type Trace, traceOf } from '../platform/events/trace.js';
import type { AccessTokenClaims } from '../sdk/verify.js';

export type GatewayResource = Resource & { fields: { gateway: Gateway } };

/** A caller whose token is valid and not revoked. */
export interface Caller extends VerifiedToken {
  /** The token's scopes that the caller is still allowed to have. */
  scopes: string[];
  /** Absent for a machine client. */
  activeGrant?: ActiveGrant;
  /** The same for all tokens of one user in one organization, or of one machine client. */
  principal: string;
}

type TokenOwner = Omit<Caller, 'kid'>;

/** The enabled resource at `<base>/mcp/<slug>`. */
export async function requireGateway(objects: ObjectReader, trace: Trace, slug = ''): Promise<GatewayResource> {
  const resource = await objects.get(findResourceBySlug, slug);
  if (!resource?.fields.gateway) {
    throw new Failure('not_found', `there is no MCP server at /mcp/${excerpt(slug)}`, {
      hint: 'compare the URL that the client was given with the registered URLs: postern resources list',
    });
  }
  addToTrace(trace, { resourceId: resource.id });
  return enabled('resource', resource as GatewayResource);
}

const wrongResource = (): Failure => new Failure('invalid_token', 'the token is meant for another resource');

async function checkUser(
  objects: ObjectReader,
  trace: Trace,
  resource: Resource,
  claims: AccessTokenClaims,
  sid: string,
): Promise<TokenOwner> {
  const loaded = await loadGrant(objects.db, sid);
  const grant = loaded?.grant;
  addToTrace(trace, grant ? relatedIdsOf(grant) : { flowId: flowIdOf(sid) });
  // The grant's user may have been deleted, so don't record their IP address again.
  if (!grant) trace.caller = undefined;
  if (grant && grant.resourceId !== resource.id) throw wrongResource();
  const activeGrant = await assertGrantActive(objects, loaded);
  const { userId, organizationId } = activeGrant.grant;
  return { claims, activeGrant, scopes: activeGrant.scopes, principal: `user ${userId} ${organizationId}` };
}

async function checkMachine(
  authority: Authority,
  trace: Trace,
  resource: Resource,
  claims: AccessTokenClaims,
): Promise<TokenOwner> {
  const { client, scopes } = await checkMachineToken(authority, claims);
  addToTrace(trace, { organizationId: client.organizationId });
  if (client.resourceId !== resource.id && !client.fields.vouched?.includes(resource.id)) throw wrongResource();
  if (storesDownstreamTokens(resource.fields)) {
    throw new Failure('no_grant', "this server acts with a user's own grant, which a machine client does not have", {
      hint: "to serve machine clients, add a second resource whose gateway's forward is identity_token",
    });
  }
  return { claims, scopes, principal: `client ${client.id} ${jtiSuffixOf(client)}` };
}

/** Checks a verified token against the current state of its key, grant and client. */
export async function checkCaller(
  authority: Authority,
  trace: Trace,
  resource: Resource,
  { claims, kid }: VerifiedToken,
): Promise<Caller> {
  addToTrace(trace, { clientId: claims.client_id });
  if (!authority.keys.isPublished(kid))
    throw new Failure('invalid_token', 'the key that signed the token has been revoked');
  const caller = await (claims.sid === undefined
    ? checkMachine(authority, trace, resource, claims)
    : checkUser(authority.cache, trace, resource, claims, claims.sid));
  return Object.assign(caller, { kid, scopes: claims.scopes.filter((scope) => caller.scopes.includes(scope)) });
}

export async function authenticate(
  authority: Authority,
  ctx: Context,
  resource: GatewayResource,
  presented: { token: string; isDpop: boolean },
): Promise<Caller> {
  const { base } = authority;
  const expected = {
    issuer: [issuerOf(base, resource.id), base],
    audience: [...urisOf(base, resource.fields), resource.id],
  };
  const verified = await verifyPresentedToken(authority, ctx, presented, expected);
  const caller = await checkCaller(authority, traceOf(ctx), resource, verified);
  const hint = readHintHeader(ctx.headers['postern-user-identity']?.toString());
  checkSameUser(hint, caller.activeGrant?.grant, resource.fields.gateway);
  return caller;
}
