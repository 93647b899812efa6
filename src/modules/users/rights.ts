import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { foreignId } from '../../core/fields.js';
import { invalid, type JsonObject, msg } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { field } from '../../management/field-info.js';
import { type Context, defineOperation, reading } from '../../management/operation.js';
import { changedRow } from '../../management/rows.js';
import { reference } from '../../management/shapes.js';
import type { Db } from '../../platform/database/index.js';
import { getConnection } from '../connections/connections.js';
import { getOrganization } from '../organizations/organizations.js';
import { type Membership, rightsShape } from './identity.js';
import { hookSubsOf, reachesAll } from './reach.js';
import { endSessions, revokePasswordLink, type User, type UserInOrganization } from './users.js';

// The operations that change what a signed-in user may do: `:update_access` and `:revoke`.

/** An absent member is kept. A member that is undefined is removed. */
export type RightsChange = Pick<Membership, 'roles' | 'groups' | 'allowedScopes'>;

export type GrantRights = z.output<z.ZodObject<typeof rightsShape>> & { organization_id?: string };

export interface AccessUpdate {
  grants: number;
  warnings: string[];
}

/** Implemented in auth/access/. */
export interface RightsService {
  /** One entry for each grant, newest first. */
  list(db: Db, userId: string): Promise<GrantRights[]>;
  update(context: Context, whose: UserInOrganization, change: RightsChange): Promise<AccessUpdate>;
  /** Returns the number of grants. */
  revokeInOrganization(trx: Db, whose: UserInOrganization & { organizationId: string }): Promise<number>;
}

declare module '../../management/operation.js' {
  interface Services {
    rights: RightsService;
  }
}

export const revokeSchema = z.strictObject({
  organization_id: reference('organization', 128, {
    help: 'Only in this organization. Without one, the call reaches all of the user’s organizations.',
  }),
  organization_external_id: field(foreignId.optional(), 'Organization, by your own ID', { flag: '--org-external-id' }),
});

export const updateAccessSchema = z.strictObject({
  roles: field(rightsShape.roles, 'Roles', { flag: '--role', control: 'lines' }),
  groups: field(rightsShape.groups, 'Groups', { flag: '--group', control: 'lines' }),
  allowed_scopes: field(rightsShape.allowed_scopes, 'Allowed scopes', {
    flag: '--allowed-scope',
    control: 'words',
    help: 'The most that this user may get, whatever their roles allow.',
  }),
  ...revokeSchema.shape,
});

/** Elsewhere a blank value counts as absent. Here an unset variable would then reach every organization, or lift a limit. */
function refuseBlanks(body: JsonObject): void {
  const isBlank = (name: string): boolean => body[name] === '' || (body[name] === null && name in revokeSchema.shape);
  const blank = Object.keys(body).find(isBlank);
  if (blank === undefined) return;
  throw invalid(
    blank,
    blank in rightsShape ? 'must be a list' : 'must not be empty; leave it out to reach every organization',
  );
}

async function whoseGrants(
  { db, event }: Context,
  user: User,
  given: z.output<typeof revokeSchema>,
): Promise<UserInOrganization> {
  const { organization_id: id, organization_external_id: externalId } = given;
  if (id && externalId)
    throw invalid('organization_external_id', msg`cannot be sent together with ${{ field: 'organization_id' }}`);
  const value = id ?? externalId;
  // The event names the organization, which is not one of the changed fields.
  event.changes = event.changes?.filter(({ field }) => field in rightsShape);
  if (value) event.organizationId = (await getOrganization(db, value, id ? 'id' : 'external_id')).id;
  return { userId: user.id, organizationId: value && event.organizationId };
}

/** Returns the number of grants that were revoked. */
export async function revokeAccess(context: Context, user: User, body: JsonObject): Promise<number> {
  refuseBlanks(body);
  const { userId, organizationId } = await whoseGrants(context, user, parse(revokeSchema, body));
  if (organizationId) return context.rights.revokeInOrganization(context.db, { userId, organizationId });
  await revokePasswordLink(context.db, userId);
  return endSessions(context.db, userId);
}

export async function updateAccess(context: Context, user: User, body: JsonObject): Promise<AccessUpdate> {
  const { db, rights } = context;
  refuseBlanks(body);
  const given = parse(updateAccessSchema, body);
  const ofProfile = {
    ...('roles' in body && { roles: given.roles }),
    ...('groups' in body && { groups: given.groups }),
  };
  const change = { ...ofProfile, ...('allowed_scopes' in body && { allowedScopes: given.allowed_scopes }) };
  if (!Object.keys(change).length)
    throw new Failure('invalid_argument', 'send at least one of roles, groups and allowed_scopes');
  const whose = await whoseGrants(context, user, given);

  const { organizationId: own, fields } = await getConnection(db, user.connectionId);
  // A login backend has a say in another connection's user only where its login hook has named them.
  if (fields.type !== 'bridge' && !reachesAll(context)) {
    const resourceIds = (await hookSubsOf(context, user.id)).map(({ resource_id }) => resource_id);
    return rights.update(context, { ...whose, resourceIds }, change);
  }
  // A password user's next sign-in takes its roles from the profile, and must not undo the change.
  if ((whose.organizationId ?? own) === own) {
    const row = changedRow({ ...user.fields, ...ofProfile }, user.disabled);
    await db.updateTable('users').set(row).where('id', '=', user.id).execute();
  }
  return rights.update(context, whose, change);
}

/** For the dashboard: each distinct set of rights among a user's grants, with the number of grants that have it. */
export const listUserRights = defineOperation({
  ...reading('list user rights', 'users:read'),
  async run({ db, rights }, { param }) {
    const groups = new Map<string, GrantRights & { grants: number }>();
    for (const each of await rights.list(db, param('user_id'))) {
      const key = JSON.stringify(each);
      groups.set(key, { ...each, grants: (groups.get(key)?.grants ?? 0) + 1 });
    }
    return [...groups.values()];
  },
});
