import { sql } from 'kysely';
import { getResource } from '../../modules/resources/resources.js';
import type { Identity } from '../../modules/users/identity.js';
import type { RightsChange, RightsService, UserInOrganization } from '../../modules/users/rights.js';
import { memoized } from '../../platform/cache.js';
import { isPostgres } from '../../platform/database/dialect.js';
import type { Db } from '../../platform/database/index.js';
import { type Flow, readFlow, UNFINISHED } from '../login/flows.js';
import { replaceIdentity } from '../login/transitions.js';
import { identityClaims } from '../tokens/claims.js';
import type { GrantTerms } from '../tokens/grants.js';

// Reads and changes a user's rights in their grants, and in the sign-ins that are about to become grants.

function consentsOf(db: Db, { userId, organizationId }: UserInOrganization) {
  const all = db.selectFrom('consents').select('id').where('user_id', '=', userId);
  // `||` makes the planner use the index on the user.
  return organizationId ? all.where(sql`organization_id || ''`, '=', organizationId) : all;
}

/** Newest first. */
async function grantsOf(db: Db, whose: UserInOrganization): Promise<{ id: string; terms: GrantTerms }[]> {
  const grants = db.selectFrom('grants').select(['id', 'terms']).where('consent_id', 'in', consentsOf(db, whose));
  const rows = await grants.orderBy('create_time', 'desc').execute();
  return rows.map(({ id, terms }) => ({ id, terms: JSON.parse(terms) }));
}

/**
 * Call this before changing grants: the lock waits for a sign-in that is finishing, so that its grant is found too.
 * `change` returns each sign-in's new identity, or undefined to cancel the sign-in.
 */
async function changeSignIns(
  trx: Db,
  { userId, organizationId }: UserInOrganization,
  change: (identity: Identity) => Identity | undefined,
): Promise<void> {
  const open = trx.selectFrom('flows').selectAll().where('user_id', '=', userId).where('status', 'in', UNFINISHED);
  const isAffected = ({ signIn }: Flow): boolean =>
    !organizationId ||
    [signIn, ...(signIn.identity?.memberships ?? [])].some((each) => each.organizationId === organizationId);
  for (const flow of (await (isPostgres(trx) ? open.forUpdate() : open).execute()).map(readFlow).filter(isAffected))
    await replaceIdentity(trx, flow, flow.signIn.identity && change(flow.signIn.identity));
}

function withRights(identity: Identity, change: RightsChange, organizationId?: string): Identity {
  const { memberships, profile, allowedScopes: earlierLimit } = identity;
  if (memberships) {
    const isChanged = (id?: string): boolean => !organizationId || id === organizationId;
    return {
      ...identity,
      memberships: memberships.map((each) => (isChanged(each.organizationId) ? { ...each, ...change } : each)),
    };
  }
  const { allowedScopes, ...changedProfile } = { allowedScopes: earlierLimit, ...profile, ...change };
  return { ...identity, profile: changedProfile, allowedScopes };
}

export const rights: RightsService = {
  async list(db, userId) {
    return (await grantsOf(db, { userId })).map(({ terms: { organizationId, identity } }) => ({
      organization_id: organizationId,
      roles: identity.profile.roles,
      groups: identity.profile.groups,
      allowed_scopes: identity.allowedScopes,
    }));
  },

  async update({ base, db }, whose, change) {
    await changeSignIns(db, whose, (identity) => withRights(identity, change, whose.organizationId));
    const [grants, objects] = [await grantsOf(db, whose), memoized(db)];
    for (const { id, terms } of grants) {
      const identity = withRights(terms.identity, change);
      // Throws if the new roles would not fit in a token.
      identityClaims(base, identity, await objects.get(getResource, terms.resourceId), terms.clientId, terms.scopes);
      await db
        .updateTable('grants')
        .set({ terms: JSON.stringify({ ...terms, identity }) })
        .where('id', '=', id)
        .execute();
    }
    return grants.length;
  },

  async revokeInOrganization(trx, whose) {
    await changeSignIns(trx, whose, (identity) => {
      const memberships = identity.memberships?.filter((each) => each.organizationId !== whose.organizationId);
      return memberships?.length ? { ...identity, memberships } : undefined;
    });
    const revoked = trx.deleteFrom('grants').where('consent_id', 'in', consentsOf(trx, whose));
    return Number((await revoked.executeTakeFirstOrThrow()).numDeletedRows);
  },
};
