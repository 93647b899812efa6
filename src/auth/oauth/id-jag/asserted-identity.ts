import type { JsonObject } from '../../../core/json.js';
import type { Connection } from '../../../modules/connections/connections.js';
import { identityFrom } from '../../../modules/connections/provider-identity.js';
import { domainOf, domainsOf } from '../../../modules/domains/domains.js';
import type { Identity, Profile } from '../../../modules/users/identity.js';
import { emailKey, findUserBySub, type User } from '../../../modules/users/users.js';
import type { Db } from '../../../platform/database/tables.js';
import { mapClaims } from '../../../platform/providers/mapping.js';

export interface AssertedIdentity {
  /** Undefined at the user's first visit. */
  known: User | undefined;
  /** What to keep of the user. */
  stored: Identity;
  /** What the grant rests on. */
  granted: Profile;
}

/** An assertion says less of a user than a sign-in does. The rest is taken from their last one, but no role or group. */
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
