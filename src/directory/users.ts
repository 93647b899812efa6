import { z } from 'zod';
import type { Activity } from '../activity/activity.js';
import { eraseUser } from '../activity/retention.js';
import type { JsonObject } from '../http/input.js';
import { finder, onlyOf, prepared } from '../store/prepared.js';
import { newOrderedId } from '../store/random.js';
import type { Db, Tables } from '../store/tables.js';
import { flag, parse, text } from './fields.js';
import type { Identity, Profile } from './identity.js';
import { found, fromRow, type Noun, newRow, remove } from './nouns.js';
import { type Page, readPage } from './paging.js';
import { matching, searchQuery } from './search.js';

/** A user is a connection and a subject. An email address never links two of them. */
export interface User extends Noun<Profile> {
  connectionId: string;
  sub: string;
  lastLoginTime: number | undefined;
}

export const userQuery = searchQuery.extend({
  connection_id: text(128).optional(),
  sub: z.string().optional(),
  email: text(320).optional(),
});
const switchSchema = z.strictObject({ disabled: flag.default(false) });

/** The form in which two spellings of an address are equal. */
export function emailKey(email = ''): string {
  return email.trim().normalize('NFC').toLowerCase();
}

export function readUser(row: Tables['users']): User {
  return Object.assign(fromRow<Profile>(row), {
    connectionId: row.connection_id,
    sub: row.sub,
    lastLoginTime: row.last_login_time ?? undefined,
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

export function listUsers(db: Db, input: JsonObject): Promise<Page<User>> {
  const { connection_id, sub, email, ...page } = parse(userQuery, input);
  let query = matching(db.selectFrom('users').selectAll(), page.search, 'sub');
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
  return readUser(onlyOf((await upsert(db, { ...row, ...own })).rows));
}

export async function updateUser(db: Db, id: string, patch: JsonObject): Promise<User> {
  const { disabled } = parse(switchSchema, patch);
  if ('disabled' in patch) {
    await db
      .updateTable('users')
      .set({ disabled: Number(disabled), update_time: Date.now() })
      .where('id', '=', id)
      .execute();
  }
  return getUser(db, id);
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
