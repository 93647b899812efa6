import type { JsonObject } from '../http/input.js';
import { mapClaims } from '../providers/mapping.js';
import type { Db } from '../store/tables.js';
import type { Connection } from './connections/connections.js';
import { domainOf, domainsOf } from './domains.js';
import type { Identity, Profile } from './identity.js';
import { identityFrom } from './provider-identity.js';
import { emailKey, findUserBySub, type User } from './users.js';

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
