import { msg, type Text } from '../../core/message.js';
import { can } from '../../management/actor.js';
import type { ChangedState } from '../../management/dry-run.js';
import type { Context } from '../../management/operation.js';
import { getConnection, readConnection } from '../../modules/connections/connections.js';
import { resourcesServedBy } from '../../modules/connections/serving.js';
import { ssoOrganizationOf } from '../../modules/domains/domains.js';
import { type Resource, readResource } from '../../modules/resources/resources.js';
import { readUser } from '../../modules/users/users.js';
import { memoized } from '../../platform/cache.js';
import type { Db } from '../../platform/database/tables.js';
import type { Loss } from './checks.js';
import { listResources, nameOfResource } from './summary.js';

/** Only a few servers are named, so a sample of the users is enough. */
const MAX_USERS = 1000;
const MAX_PAIRS = 5;
const MAX_RESOURCES = 1000;

/** Each connection whose users are sent to an organization's provider from now on, with that organization. */
async function movedUsers(db: Db, userIds: string[]): Promise<[connectionId: string, organizationId: string][]> {
  const objects = memoized(db);
  const pairs = new Map<string, [string, string]>();
  for (const user of (await db.selectFrom('users').selectAll().where('id', 'in', userIds).execute()).map(readUser)) {
    const organizationId = await ssoOrganizationOf(objects, user.fields.email);
    if (organizationId) pairs.set(`${user.connectionId} ${organizationId}`, [user.connectionId, organizationId]);
  }
  return [...pairs.values()].slice(0, MAX_PAIRS);
}

async function resourcesWithoutSso(db: Db, connectionId: string, organizationId: string): Promise<Resource[]> {
  const providers = db.selectFrom('connections').selectAll().where('organization_id', '=', organizationId);
  const rows = await providers.where('is_sso', '=', 1).where('disabled', '=', 0).execute();
  let query = db.selectFrom('resources').selectAll().where('disabled', '=', 0);
  query = query.where('id', 'in', resourcesServedBy(db, await getConnection(db, connectionId)));
  for (const row of rows) query = query.where('id', 'not in', resourcesServedBy(db, readConnection(row)));
  return (await query.limit(MAX_RESOURCES).execute()).map(readResource);
}

/** A server that still has a connection may have none for the users who must now use their organization's provider. */
export async function missingSsoEffects({ actor }: Context, changed: ChangedState, losses: Loss[]): Promise<Text[]> {
  const moved = losses.filter(({ kind, refusal }) => kind === 'users' && refusal?.reason === 'sso_required');
  const userIds = moved.slice(0, MAX_USERS).map(({ id }) => id);
  const effects: Text[] = [];
  if (!userIds.length || !can(actor, 'resources:read')) return effects;
  await changed(async (db) => {
    for (const [connectionId, id] of await movedUsers(db, userIds)) {
      const resources = await resourcesWithoutSso(db, connectionId, id);
      if (resources.length)
        effects.push(
          msg`users at the domains of ${{ type: 'organization', id }} are left with no way to sign in to ${listResources(resources.map(nameOfResource))}; add the organization's connection there`,
        );
    }
  });
  return effects;
}
