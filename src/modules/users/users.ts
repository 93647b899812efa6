import { type SelectQueryBuilder, sql } from 'kysely';
import { found, newOrderedId } from '../../core/index.js';
import { fromRow, newRow, type StoredObject } from '../../management/rows.js';
import { type Db, finder, prepared, singleRow, type Tables } from '../../platform/database/index.js';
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

const upsert = prepared((db, row: Tables['users']) => {
  const { fields, search_key, email_key, update_time, last_login_time } = row;
  const latest = { fields, search_key, email_key, update_time, last_login_time };
  return db
    .insertInto('users')
    .values(row)
    .onConflict((conflict) => conflict.columns(['connection_id', 'sub']).doUpdateSet(latest))
    .returningAll();
});

/** Creates the user at their first login, and updates their profile at each later login. */
export async function recordLogin(db: Db, connection_id: string, { sub, profile }: Identity): Promise<User> {
  const row = newRow(newOrderedId('usr'), profile);
  const own = { connection_id, sub, email_key: emailKey(profile.email), last_login_time: row.update_time };
  return readUser(singleRow((await upsert(db, { ...row, ...own, is_disabled_by_bridge: 0 })).rows));
}

/** Without an organization, this means all of the user's grants. */
export interface UserInOrganization {
  userId: string;
  organizationId?: string;
}

export function consentIdsOf(
  db: Db,
  { userId, organizationId }: UserInOrganization,
): SelectQueryBuilder<Tables, 'consents', { id: string }> {
  const all = db.selectFrom('consents').select('id').where('user_id', '=', userId);
  // `||` makes the planner use the index on the user.
  return organizationId ? all.where(sql`organization_id || ''`, '=', organizationId) : all;
}

/** Returns the number of grants. */
export async function deleteGrants(trx: Db, whose: UserInOrganization): Promise<number> {
  const deleting = trx.deleteFrom('grants').where('consent_id', 'in', consentIdsOf(trx, whose));
  return Number((await deleting.executeTakeFirstOrThrow()).numDeletedRows);
}

/** Ends all of the user's grants and unfinished sign-ins. The user may sign in again. Returns the number of grants. */
export async function endSessions(trx: Db, id: string): Promise<number> {
  await trx.updateTable('flows').set({ status: 'cancelled' }).where('user_id', '=', id).execute();
  return deleteGrants(trx, { userId: id });
}

/** Use this when the link may have gone to the wrong person. */
export async function revokePasswordLink(db: Db, id: string): Promise<void> {
  await db
    .updateTable('passwords')
    .set({ link_hash: null, link_expire_time: null })
    .where('user_id', '=', id)
    .execute();
}

export async function touchLogin(db: Db, id: string): Promise<User> {
  const update = db.updateTable('users').set({ last_login_time: Date.now() }).where('id', '=', id);
  return readUser(found(await update.returningAll().executeTakeFirst(), 'user', id));
}
