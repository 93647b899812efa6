import { Failure } from '../../core/failure.js';
import { excerpt } from '../../core/text.js';
import { type Connection, getConnection } from '../../modules/connections/connections.js';
import { getResource, type Resource } from '../../modules/resources/resources.js';
import type { Identity } from '../../modules/users/identity.js';
import type { RightsChange, RightsService } from '../../modules/users/rights.js';
import { consentIdsOf, deleteGrants, type UserInOrganization } from '../../modules/users/users.js';
import { memoized } from '../../platform/cache.js';
import { isPostgres } from '../../platform/database/dialect.js';
import type { Db } from '../../platform/database/index.js';
import { type Flow, readFlow, resourceIdOf, UNFINISHED } from '../login/flows.js';
import { replaceIdentity } from '../login/transitions.js';
import { identityClaims } from '../tokens/claims.js';
import type { GrantTerms } from '../tokens/grants.js';
import { scopeLimits } from './scope-limits.js';

// Reads and changes a user's rights in their grants, and in the sign-ins that are about to become grants.

const MAX_WARNINGS = 5;

/** Newest first. */
async function grantsOf(db: Db, whose: UserInOrganization): Promise<{ id: string; terms: GrantTerms }[]> {
  const grants = db.selectFrom('grants').select(['id', 'terms']).where('consent_id', 'in', consentIdsOf(db, whose));
  const rows = await grants.orderBy('create_time', 'desc').execute();
  return rows.map(({ id, terms }) => ({ id, terms: JSON.parse(terms) }));
}

/**
 * Call this before changing grants: the lock waits for a sign-in that is finishing, so that its grant is found too.
 * `change` returns each sign-in's new identity, or undefined to cancel the sign-in.
 */
async function changeSignIns(
  trx: Db,
  { userId, organizationId, resourceIds }: UserInOrganization,
  change: (identity: Identity) => Identity | undefined,
): Promise<void> {
  const open = trx.selectFrom('flows').selectAll().where('user_id', '=', userId).where('status', 'in', UNFINISHED);
  const isInOrganization = ({ signIn }: Flow): boolean =>
    [signIn, ...(signIn.identity?.memberships ?? [])].some((each) => each.organizationId === organizationId);
  const isAffected = (flow: Flow): boolean =>
    (!organizationId || isInOrganization(flow)) && (resourceIds?.includes(resourceIdOf(flow) ?? '') ?? true);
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

/** Says why a grant is now refused, if it is. A mistyped role would otherwise go unnoticed. */
function lockoutAt(
  resource: Resource,
  connection: Connection,
  identity: Identity,
  scopes: string[],
): string | undefined {
  try {
    scopeLimits({ resource, connection }, identity).apply(scopes);
    return undefined;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const cause = error.hint.split(' | ').slice(0, 2).join(', and ');
    return `the user has lost access to ${excerpt(resource.fields.name, 80)}: ${cause}`;
  }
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
    const lockouts = new Set<string>();
    for (const { id, terms } of grants) {
      const identity = withRights(terms.identity, change);
      const resource = await objects.get(getResource, terms.resourceId);
      // Throws if the new roles would not fit in a token.
      identityClaims(base, identity, resource, terms.clientId, terms.scopes);
      const lockout = lockoutAt(resource, await objects.get(getConnection, terms.connectionId), identity, terms.scopes);
      if (lockout) lockouts.add(lockout);
      await db
        .updateTable('grants')
        .set({ terms: JSON.stringify({ ...terms, identity }) })
        .where('id', '=', id)
        .execute();
    }
    const organizations = new Set(grants.flatMap(({ terms }) => terms.organizationId ?? [])).size;
    const reach =
      organizations > 1
        ? [`no organization was named, so this has changed the user's access in ${organizations} organizations`]
        : [];
    return { grants: grants.length, warnings: [...reach, ...[...lockouts].slice(0, MAX_WARNINGS)] };
  },

  async revokeInOrganization(trx, whose) {
    await changeSignIns(trx, whose, (identity) => {
      const memberships = identity.memberships?.filter((each) => each.organizationId !== whose.organizationId);
      return memberships?.length ? { ...identity, memberships } : undefined;
    });
    return deleteGrants(trx, whose);
  },
};
