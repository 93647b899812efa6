import { type Approval, findApproval, type Parties } from '../../modules/consents/consents.js';
import type { Identity } from '../../modules/users/identity.js';
import type { Db } from '../../platform/database/tables.js';
import { type Access, checkAccess, checkNotWithdrawn, permittedScopes } from '../access/access.js';
import type { Authorization } from '../oauth/authorizations.js';
import { type AuthorizingFlow, loginFailed, type Offer } from './flows.js';

/** What a flow's user may be granted. */
export interface Admission extends Access, Offer {
  identity: Identity;
  subject: Parties;
  approval: Approval | undefined;
}

type Permit = (scopes: string[]) => string[];

/**
 * A request for a scope that an earlier grant lacked is a step-up. Many clients then ask only for what
 * the last 403 named, so the grant also gets all that was approved before.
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

/** A scope that the page did not ask about goes only as long as its consent stands. */
function narrowOffer(offer: Offer, approval: Approval | undefined, permit: Permit): Offer {
  const scopes = permit(
    offer.scopes.filter((scope) => !offer.kept.includes(scope) || approval?.scopes.includes(scope)),
  );
  return { ...offer, scopes, kept: offer.kept.filter((scope) => scopes.includes(scope)) };
}

/** Judged anew at each step, since anything may change while a page is open. It can only narrow what a page showed. */
export async function admit(db: Db, { authorization, userId, signIn }: AuthorizingFlow): Promise<Admission> {
  const { identity, organizationId } = signIn;
  if (!identity || !userId) throw loginFailed();

  const { resourceId, clientId, redirectUri } = authorization;
  const subject = { resourceId, clientId, userId, organizationId, redirectUri };
  const access = await checkAccess(db, subject, identity.profile);
  checkNotWithdrawn(access.client, redirectUri);
  const approval = await findApproval(db, subject);
  const permit: Permit = (scopes) => permittedScopes(access, identity.profile, scopes, identity.allowedScopes);
  const offer = signIn.offer ? narrowOffer(signIn.offer, approval, permit) : makeOffer(authorization, approval, permit);
  return Object.assign(access, offer, { identity, subject, approval });
}
