import { type SelectQueryBuilder, sql } from 'kysely';
import { found, invalid, newOrderedId } from '../../core/index.js';
import { fromRow, newRow, type StoredObject } from '../../management/rows.js';
import { type Db, finder, type Tables } from '../../platform/database/index.js';
import type { Connection } from '../connections/connections.js';
import type { Identity, Profile } from './identity.js';

/** A user is identified by a connection and a subject. Two users with the same email address stay separate. */
export interface User extends StoredObject<Profile> {
  connectionId: string;
  sub: string;
  lastLoginTime: number | undefined;
  isDisabledByBridge: boolean;
}

/** Normalizes an email address for comparison. */
export function emailKey(email = ''): string {
  return email.trim().normalize('NFC').toLowerCase();
}

export function readUser(row: Tables['users']): User {
  return Object.assign(fromRow<Profile>(row), {
    connectionId: row.connection_id,
    sub: row.sub,
    lastLoginTime: row.last_login_time ?? undefined,
    isDisabledByBridge: row.is_disabled_by_bridge === 1,
  });
}

export const findUser = finder('users', 'id', readUser);

export async function findUserBySub(db: Db, connectionId: string, sub: string): Promise<User | undefined> {
  const users = db.selectFrom('users').selectAll().where('connection_id', '=', connectionId);
  const row = await users.where('sub', '=', sub).executeTakeFirst();
  return row && readUser(row);
}

/** Users without a `sub` from the customer have their Postern id as `sub`. So nobody else may claim such an id. */
export async function checkSubIsFree(db: Db, sub: string, mayShare: (owner: User) => boolean): Promise<void> {
  const owner = await findUser(db, sub);
  if (owner && !mayShare(owner)) throw invalid('sub', "is Postern's id of another connection's user");
}

export function newUserOf(connection_id: string, { sub, profile }: Identity): Tables['users'] {
  const own = {
    connection_id,
    sub,
    email_key: emailKey(profile.email),
    last_login_time: null,
    is_disabled_by_bridge: 0,
  };
  return Object.assign(newRow(newOrderedId('usr'), profile), own);
}

/** Finds the user, or stores them as someone who has not signed in yet. */
export async function ensureUser(trx: Db, connection: Connection, identity: Identity): Promise<User> {
  if (connection.fields.type !== 'password') {
    const insert = trx.insertInto('users').values(newUserOf(connection.id, identity));
    await insert.onConflict((conflict) => conflict.columns(['connection_id', 'sub']).doNothing()).execute();
  }
  return found(await findUserBySub(trx, connection.id, identity.sub), 'user', identity.sub, 'sub');
}

/** Without an organization, this means all of the user's grants. */
export interface UserInOrganization {
  userId: string;
  organizationId?: string;
  /** If set, only the grants at these resources. */
  resourceIds?: string[];
}

export function consentIdsOf(
  db: Db,
  { userId, organizationId, resourceIds }: UserInOrganization,
): SelectQueryBuilder<Tables, 'consents', { id: string }> {
  // `||` makes the planner use the index on the user.
  return db
    .selectFrom('consents')
    .select('id')
    .where('user_id', '=', userId)
    .$if(organizationId !== undefined, (all) => all.where(sql`organization_id || ''`, '=', organizationId))
    .$if(resourceIds !== undefined, (all) => all.where(sql`resource_id || ''`, 'in', ['', ...(resourceIds ?? [])]));
}

/** Returns the number of grants. */
export async function deleteGrants(trx: Db, whose: UserInOrganization): Promise<number> {
  const deleting = trx.deleteFrom('grants').where('consent_id', 'in', consentIdsOf(trx, whose));
  return Number((await deleting.executeTakeFirstOrThrow()).numDeletedRows);
}

/** Ends the user's unfinished sign-ins, and their grants at all or some resources. Returns the number of grants. */
export async function endSessions(trx: Db, id: string, resourceIds?: string[]): Promise<number> {
  await trx.updateTable('flows').set({ status: 'cancelled' }).where('user_id', '=', id).execute();
  return deleteGrants(trx, { userId: id, resourceIds });
}

/** Use this when the link may have gone to the wrong person. */
export async function revokePasswordLink(db: Db, id: string): Promise<void> {
  await db
    .updateTable('passwords')
    .set({ link_hash: null, link_expire_time: null })
    .where('user_id', '=', id)
    .execute();
}
