import type { JsonObject } from '../../../core/index.js';
import type { Connection } from '../../../modules/connections/connections.js';
import { identityFrom } from '../../../modules/connections/provider-identity.js';
import { domainOf, domainsOf } from '../../../modules/domains/domains.js';
import type { Identity, Profile } from '../../../modules/users/identity.js';
import { emailKey, findUserBySub, type User } from '../../../modules/users/users.js';
import type { Db } from '../../../platform/database/index.js';
import { mapClaims } from '../../../platform/providers/mapping.js';

export interface AssertedIdentity {
  /** Undefined if the user is new. */
  known: User | undefined;
  /** The identity to store for the user. */
  stored: Identity;
  /** The profile that the grant uses. */
  granted: Profile;
}

/** An assertion has fewer claims than a sign-in. The rest comes from the stored user, except roles and groups. */
export async function assertedIdentity(
  db: Db,
  connection: Connection<'oidc'>,
  claims: JsonObject,
): Promise<AssertedIdentity> {
  const { sub, profile: asserted } = await identityFrom(db, connection, claims);
  const known = await findUserBySub(db, connection.id, sub);
  const earlier = known?.fields ?? {};
  const email = asserted.email ?? earlier.email;
  const isAsBefore =
    emailKey(email) === emailKey(earlier.email) && !mapClaims(connection.fields, claims).email_verified;
  const isStillTheirs = (await domainsOf(db, connection.organizationId ?? '')).includes(domainOf(email));
  const email_verified =
    email === undefined
      ? undefined
      : asserted.email_verified || (isAsBefore && isStillTheirs && earlier.email_verified === true);
  const profile = { ...earlier, ...asserted, email, email_verified };
  return { known, stored: { sub, profile }, granted: { ...profile, roles: asserted.roles, groups: asserted.groups } };
}
