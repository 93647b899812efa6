import type { SelectQueryBuilder } from 'kysely';
import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { parse, text } from '../../core/fields.js';
import { newOrderedId } from '../../core/ids.js';
import { type Actor, needsAdmin } from '../../management/actor.js';
import { type Page, readPage } from '../../management/paging.js';
import { found, fromRow, newRow, remove, type StoredObject } from '../../management/rows.js';
import { matching, searchQuery } from '../../management/search.js';
import { finder, onlyOf, prepared } from '../../platform/database/prepared.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { Activity } from '../../platform/events/activity.js';
import { eraseUser } from '../../platform/events/retention.js';
import type { JsonObject } from '../../platform/http/input.js';
import type { Identity, Profile } from './identity.js';

/** A user is a connection and a subject. An email address never links two of them. */
export interface User extends StoredObject<Profile> {
  connectionId: string;
  sub: string;
  lastLoginTime: number | undefined;
  isDisabledByBridge: boolean;
}

/** Confines a caller to the users of bridges, or of the one bridge that its credential is bound to. */
export type BridgeLimit = Pick<Actor, 'connectionId'>;

export const userQuery = searchQuery.extend({
  connection_id: text(128).optional(),
  sub: z.string().optional(),
  email: text(320).optional(),
});

/** The form in which two spellings of an address are equal. */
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

export async function getUser(db: Db, id: string): Promise<User> {
  return found(await findUser(db, id), 'user', id);
}

function usersWithin(db: Db, limit?: BridgeLimit): SelectQueryBuilder<Tables, 'users', Tables['users']> {
  const users = db.selectFrom('users').selectAll();
  if (!limit) return users;
  const bridges = db.selectFrom('connections').select('id').where('type', '=', 'bridge');
  return users.where(
    'connection_id',
    'in',
    limit.connectionId ? bridges.where('id', '=', limit.connectionId) : bridges,
  );
}

export async function getUserWithin(db: Db, limit: BridgeLimit | undefined, id: string): Promise<User> {
  const user = await getUser(db, id);
  if (!limit || (await usersWithin(db, limit).where('id', '=', id).executeTakeFirst())) return user;
  const reach = limit.connectionId ? `the connection ${limit.connectionId}` : 'bridge connections';
  throw new Failure('insufficient_scope', `this credential reaches only the users of ${reach}`, {
    hint: 'to read any user takes postern:read, and to change any user postern:admin',
  });
}

export function listUsers(db: Db, limit: BridgeLimit | undefined, input: JsonObject): Promise<Page<User>> {
  const { connection_id, sub, email, ...page } = parse(userQuery, input);
  let query = matching(usersWithin(db, limit), page.search, 'sub');
  if (connection_id) query = query.where('connection_id', '=', connection_id);
  if (sub) query = query.where('sub', '=', sub);
  if (email) query = query.where('email_key', '=', emailKey(email));
  return readPage(query, page, readUser);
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

/** Makes the user at their first login, and brings their profile up to date at each later one. */
export async function recordLogin(db: Db, connection_id: string, { sub, profile }: Identity): Promise<User> {
  const row = newRow(newOrderedId('usr'), profile);
  const own = { connection_id, sub, email_key: emailKey(profile.email), last_login_time: row.update_time };
  return readUser(onlyOf((await upsert(db, { ...row, ...own, is_disabled_by_bridge: 0 })).rows));
}

/** Disabling also signs the user out, so that enabling them brings back no token and no link. */
export async function setDisabled(trx: Db, { isAdmin }: Actor, user: User, disabled: boolean): Promise<void> {
  const isAdminsDecision = user.disabled && !user.isDisabledByBridge;
  if (!disabled && isAdminsDecision && !isAdmin) throw needsAdmin('a user whom an admin disabled can be enabled');
  // In the order in which a sign-in by password locks these rows.
  if (disabled) await voidPasswordLink(trx, user.id);
  const is_disabled_by_bridge = Number(disabled && !isAdmin && !isAdminsDecision);
  const change = { disabled: Number(disabled), is_disabled_by_bridge, update_time: Date.now() };
  await trx.updateTable('users').set(change).where('id', '=', user.id).execute();
  if (disabled) await endSessions(trx, user.id);
}

/** Ends every grant of the user, and every sign-in of theirs that is under way. They may sign in again. */
export async function endSessions(trx: Db, id: string): Promise<void> {
  await trx.updateTable('flows').set({ status: 'cancelled' }).where('user_id', '=', id).execute();
  const consents = trx.selectFrom('consents').select('id').where('user_id', '=', id);
  await trx.deleteFrom('grants').where('consent_id', 'in', consents).execute();
}

/** The link may have gone to the wrong person. */
export async function voidPasswordLink(db: Db, id: string): Promise<void> {
  await db
    .updateTable('passwords')
    .set({ link_hash: null, link_expire_time: null })
    .where('user_id', '=', id)
    .execute();
}

export async function touchLogin(db: Db, id: string): Promise<User> {
  await db.updateTable('users').set({ last_login_time: Date.now() }).where('id', '=', id).execute();
  return getUser(db, id);
}

export function signOutEverywhere(db: Db, id: string): Promise<User> {
  return db.transaction().execute(async (trx) => {
    await voidPasswordLink(trx, id);
    await endSessions(trx, id);
    return getUser(trx, id);
  });
}

export async function deleteUser(db: Db, activity: Activity, id: string): Promise<void> {
  await activity.flush();
  await db.transaction().execute(async (trx) => {
    await remove(trx, 'users', 'user', id);
    await eraseUser(trx, id);
  });
}
