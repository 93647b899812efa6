import { type Approval, findApproval, type Parties } from '../../modules/consents/consents.js';
import type { Identity } from '../../modules/users/identity.js';
import { findUser } from '../../modules/users/users.js';
import type { ObjectReader } from '../../platform/cache.js';
import { type Access, checkAccess, checkRedirectUri, permittedScopes } from '../access/access.js';
import type { Authorization } from '../oauth/authorizations.js';
import { type AuthorizingFlow, loginFailed, type Offer } from './flows.js';

/** What a flow's user may be granted. */
export interface AccessDecision extends Access, Offer {
  identity: Identity;
  subject: Parties;
  approval: Approval | undefined;
}

type Permit = (scopes: string[]) => string[];

/**
 * A request for a scope that an earlier grant lacked is a step-up. Many clients then ask only for the scopes that the
 * last 403 named, so the new grant also gets all scopes that were approved before.
 */
function makeOffer(
  { scopes: wanted, openidScopes }: Authorization,
  approval: Approval | undefined,
  permit: Permit,
): Offer {
  const asked = permit(wanted);
  if (!approval || asked.every((scope) => approval.constantScopes.includes(scope)))
    return { scopes: asked, kept: [], openidScopes };
  const scopes = permit([...new Set([...approval.scopes, ...asked])]);
  const kept = scopes.filter((scope) => approval.scopes.includes(scope));
  return {
    scopes,
    kept: kept.length < scopes.length ? kept : [],
    openidScopes: [...new Set([...openidScopes, ...approval.openidScopes])],
  };
}

/** A scope that the consent page did not ask about is granted only while its earlier consent still exists. */
function narrowOffer(offer: Offer, approval: Approval | undefined, permit: Permit): Offer {
  const scopes = permit(
    offer.scopes.filter((scope) => !offer.kept.includes(scope) || approval?.scopes.includes(scope)),
  );
  return { ...offer, scopes, kept: offer.kept.filter((scope) => scopes.includes(scope)) };
}

/** Runs at every step, because settings may change while a page is open. It never adds to the scopes a page showed. */
export async function decideAccess(
  objects: ObjectReader,
  { authorization, userId, signIn }: AuthorizingFlow,
): Promise<AccessDecision> {
  const { identity, organizationId } = signIn;
  if (!identity || !userId) throw loginFailed();

  const { resourceId, clientId, redirectUri } = authorization;
  const subject = { resourceId, clientId, userId, organizationId, redirectUri };
  const access = await checkAccess(objects, subject, await findUser(objects.db, userId), identity.profile);
  checkRedirectUri(access.client, redirectUri);
  const approval = await findApproval(objects.db, subject);
  const permit: Permit = (scopes) => permittedScopes(access, identity.profile, scopes, identity.allowedScopes);
  const offer = signIn.offer ? narrowOffer(signIn.offer, approval, permit) : makeOffer(authorization, approval, permit);
  return Object.assign(access, offer, { identity, subject, approval });
}
