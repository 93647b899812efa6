import { Failure } from '../../core/index.js';
import { without } from '../../core/lists.js';
import { type Approval, findApproval, type Parties } from '../../modules/consents/consents.js';
import { asMember, type Identity } from '../../modules/users/identity.js';
import { findUser, type User } from '../../modules/users/users.js';
import type { ObjectReader } from '../../platform/cache.js';
import { type Access, checkAccess, checkRedirectUri } from '../access/access.js';
import { type ScopeLimits, scopeLimits } from '../access/scope-limits.js';
import type { Account } from '../downstream/same-user.js';
import type { Authorization } from '../oauth/authorizations.js';
import { type AuthorizingFlow, loginFailed } from './flows.js';

/** What a flow's user may be granted in one organization, or without an organization. */
export interface AccessDecision extends Access {
  identity: Identity;
  subject: Parties;
  approval: Approval | undefined;
  scopes: string[];
  openidScopes: string[];
}

export interface AccessOptions {
  decisions: [AccessDecision, ...AccessDecision[]];
  /** The user's organizations in which access is refused. */
  refusals: { identity: Identity; failure: Failure }[];
  /** True if the user must choose an organization. */
  hasChoice: boolean;
}

/**
 * A request for a scope that an earlier grant lacked is a step-up. Many clients then ask only for the scopes that the
 * last 403 named, so the new grant also gets all scopes that were approved before.
 */
function makeOffer(
  { scopes: requested, openidScopes, declinedScopes = [] }: Authorization,
  approval: Approval | undefined,
  { apply }: ScopeLimits,
): Pick<AccessDecision, 'scopes' | 'openidScopes'> {
  const permit = (scopes: string[]): string[] => apply(without(scopes, declinedScopes));
  const asked = permit(requested);
  if (!approval || asked.every((scope) => approval.constantScopes.includes(scope)))
    return { scopes: asked, openidScopes };
  return {
    scopes: permit([...new Set([...approval.scopes, ...asked])]),
    openidScopes: [...new Set([...openidScopes, ...approval.openidScopes])],
  };
}

async function decideFor(
  objects: ObjectReader,
  { authorization, userId = '', signIn }: AuthorizingFlow,
  user: User | undefined,
  { identity, organizationId }: Account,
): Promise<AccessDecision> {
  const { resourceId, clientId, redirectUri } = authorization;
  const subject = { resourceId, clientId, userId, organizationId, redirectUri };
  const access = await checkAccess(objects, subject, user, identity.profile);
  checkRedirectUri(access.client, redirectUri);
  const approval = await findApproval(objects.db, subject);
  const limits = scopeLimits(access, identity);
  const offer = makeOffer(authorization, approval, limits);
  const shown = signIn.offers?.find((each) => each.organizationId === organizationId);
  if (signIn.offers && !shown) throw new Failure('login_failed', 'to use this organization, sign in again');
  // A scope that the client did not ask for is offered only while its earlier consent still exists.
  const isWanted = (scope: string): boolean => authorization.scopes.includes(scope) || offer.scopes.includes(scope);
  if (shown) offer.scopes = limits.apply(shown.scopes.filter(isWanted));
  return Object.assign(access, offer, { identity, subject, approval });
}

/**
 * Throws if access is refused in every organization. Runs at every step, because settings and roles may change while a
 * page is open. It never adds to the scopes that a page showed.
 */
export async function decideAccess(objects: ObjectReader, flow: AuthorizingFlow): Promise<AccessOptions> {
  const { identity, organizationId } = flow.signIn;
  if (!identity || !flow.userId) throw loginFailed();
  const user = await findUser(objects.db, flow.userId);
  const accounts = identity.memberships?.map((membership) => ({
    identity: asMember(identity, membership),
    organizationId: membership.organizationId,
  })) ?? [{ identity, organizationId }];

  const results = await Promise.all(
    accounts.map((account) =>
      decideFor(objects, flow, user, account).catch((failure: unknown) => {
        if (!(failure instanceof Failure && failure.error === 'access_denied')) throw failure;
        return { identity: account.identity, failure };
      }),
    ),
  );
  const refusals = results.filter((result) => 'failure' in result);
  const [first, ...others] = results.filter((result) => 'subject' in result);
  if (!first) throw refusals[0]?.failure;
  return { decisions: [first, ...others], refusals, hasChoice: identity.memberships !== undefined };
}
