import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { flag } from '../../../core/fields.js';
import type { JsonObject } from '../../../core/json.js';
import { parse } from '../../../core/validation.js';
import type { Connection } from '../../../modules/connections/connections.js';
import { findOrganization } from '../../../modules/organizations/organizations.js';
import { asMember, type Identity, identitiesOf, parseIdentity } from '../../../modules/users/identity.js';
import { checkSubIsFree } from '../../../modules/users/users.js';
import type { Db, Store } from '../../../platform/database/index.js';
import { inOwnOrganization } from '../complete-login.js';
import type { Flow } from '../flows.js';

// Reads the user that a bridge's backend posts.

const outcomeSchema = z.object({ login_failed: flag.default(false) });

/** There is nothing to choose if the user has only one organization, or if the host application has named one. */
async function withoutNeedlessChoice(db: Db, { authorization }: Flow, identity: Identity): Promise<Identity> {
  const { memberships = [] } = identity;
  const hint = memberships.length > 1 ? authorization?.userHint?.organizationId : undefined;
  const wanted = hint && ((await findOrganization(db, hint))?.externalId ?? hint);
  const only = memberships.find(({ externalId }) => memberships.length === 1 || externalId === wanted);
  return only ? asMember(identity, only) : identity;
}

export async function readPostedUser(
  { db }: Store,
  flow: Flow,
  connection: Connection,
  body: JsonObject,
): Promise<Identity | undefined> {
  if (parse(outcomeSchema, body).login_failed) return undefined;
  const identity = parseIdentity(body);
  await checkSubIsFree(db, identity.sub, (owner) => owner.connectionId === connection.id);
  return withoutNeedlessChoice(db, flow, await inOwnOrganization(db, connection, identity));
}

export function adviceOnRoles({
  organizations,
  organization_external_id,
  roles,
  groups,
}: JsonObject): string | undefined {
  if (!organizations || organization_external_id || ![roles, groups].flat().some(Boolean)) return undefined;
  return "beside organizations, the user's own roles and groups are ignored; put them into each organization's entry";
}

export function isSameUser(a: Identity | undefined, b: Identity | undefined): boolean {
  const organizationsOf = (identity: Identity | undefined): Set<string | undefined> =>
    new Set(identity && identitiesOf(identity).map(({ organization }) => organization?.externalId));
  return a?.sub === b?.sub && isDeepStrictEqual(organizationsOf(a), organizationsOf(b));
}
