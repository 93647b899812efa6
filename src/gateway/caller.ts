import type { Context } from 'koa';
import { involve, type Trace, traceOf } from '../activity/trace.js';
import { enabled } from '../directory/access.js';
import { type Gateway, holdsDownstream } from '../directory/gateways.js';
import { urisOf } from '../directory/resource-uris.js';
import { findResourceBySlug, issuerOf, type Resource } from '../directory/resources.js';
import { checkSameUser, readHintHeader } from '../downstream/same-user.js';
import { Failure } from '../http/failure.js';
import { excerpt } from '../http/text.js';
import type { AccessTokenClaims } from '../sdk/verify.js';
import type { Db } from '../store/tables.js';
import type { Authority } from '../tokens/authority.js';
import { markOf } from '../tokens/claims.js';
import { checkStanding, findGrant, flowIdOf, involvedIn, type StandingGrant } from '../tokens/grants.js';
import { checkMachineToken } from '../tokens/presented.js';
import { verifyHeldToken } from '../tokens/proofs.js';
import type { GenuineToken } from '../tokens/verifier.js';

export type GatewayResource = Resource & { fields: { gateway: Gateway } };

/** Whoever shows a token that stands. */
export interface Caller extends GenuineToken {
  /** Those of the token's scopes that it may still have. */
  scopes: string[];
  /** Absent for a machine client. */
  standing?: StandingGrant;
  /** The same for all tokens of one user in one organization, or of one machine client. */
  principal: string;
}

type Holder = Omit<Caller, 'kid'>;

/** The enabled resource at `<base>/mcp/<slug>`. */
export async function gatewayAt(db: Db, trace: Trace, slug = ''): Promise<GatewayResource> {
  const resource = await findResourceBySlug(db, slug);
  if (!resource?.fields.gateway) {
    throw new Failure('not_found', `there is no MCP server at /mcp/${excerpt(slug)}`, {
      hint: 'compare the URL that the client was given with those in `postern resources list`',
    });
  }
  involve(trace, { resourceId: resource.id });
  return enabled('resource', resource as GatewayResource);
}

const notForHere = (): Failure => new Failure('invalid_token', 'the token is meant for another resource');

async function checkUser(
  db: Db,
  trace: Trace,
  resource: Resource,
  claims: AccessTokenClaims,
  sid: string,
): Promise<Holder> {
  const grant = await findGrant(db, sid);
  involve(trace, grant ? involvedIn(grant) : { flowId: flowIdOf(sid) });
  // Its user may have been deleted, and what was erased with them must not come back.
  if (!grant) trace.caller = undefined;
  if (grant && grant.resourceId !== resource.id) throw notForHere();
  const standing = await checkStanding(db, grant, resource);
  const { userId, organizationId } = standing.grant;
  return { claims, standing, scopes: standing.scopes, principal: `user ${userId} ${organizationId}` };
}

async function checkMachine(
  authority: Authority,
  trace: Trace,
  resource: Resource,
  claims: AccessTokenClaims,
): Promise<Holder> {
  const { client, scopes } = await checkMachineToken(authority, claims);
  involve(trace, { organizationId: client.organizationId });
  if (client.resourceId !== resource.id && !client.fields.vouched?.includes(resource.id)) throw notForHere();
  if (holdsDownstream(resource.fields)) {
    throw new Failure('no_grant', "this server acts with a user's own grant, which a machine client does not have", {
      hint: "to serve machine clients, add a second resource whose gateway's forward is identity_token",
    });
  }
  return { claims, scopes, principal: `client ${client.id} ${markOf(client)}` };
}

/** Judges a genuine token by how things are now. */
export async function checkCaller(
  authority: Authority,
  trace: Trace,
  resource: Resource,
  { claims, kid }: GenuineToken,
): Promise<Caller> {
  involve(trace, { clientId: claims.client_id });
  if (!authority.keys.isPublished(kid))
    throw new Failure('invalid_token', 'the key that signed the token has been revoked');
  const caller = await (claims.sid === undefined
    ? checkMachine(authority, trace, resource, claims)
    : checkUser(authority.store.db, trace, resource, claims, claims.sid));
  return Object.assign(caller, { kid, scopes: claims.scopes.filter((scope) => caller.scopes.includes(scope)) });
}

export async function authenticate(
  authority: Authority,
  ctx: Context,
  resource: GatewayResource,
  token: string,
): Promise<Caller> {
  const { base } = authority;
  const expected = {
    issuer: [issuerOf(base, resource.id), base],
    audience: [...urisOf(base, resource.fields), resource.id],
  };
  const genuine = await verifyHeldToken(authority, ctx, token, expected);
  const caller = await checkCaller(authority, traceOf(ctx), resource, genuine);
  const hint = readHintHeader(ctx.headers['postern-user-identity']?.toString());
  checkSameUser(hint, caller.standing?.grant, resource.fields.gateway);
  return caller;
}
