import { sql } from 'kysely';
import { found } from '../../core/index.js';
import { type Db, prepared, singleRow, type Tables } from '../../platform/database/index.js';
import type { Activity } from '../../platform/events/activity.js';
import type { Trace } from '../../platform/events/trace.js';
import type { Connection } from '../connections/connections.js';
import { findOrganization } from '../organizations/organizations.js';
import { replaceHookSub } from './hook-subs.js';
import type { Identity } from './identity.js';
import { endSessions, findUser, newUserOf, readUser, type User } from './users.js';

export interface Login {
  connection: Connection;
  resourceId: string;
  /** As the connection reported it. */
  identity: Identity;
  /** The `sub` that a login hook gave. */
  hookSub: string | undefined;
}

const upsert = prepared((db, row: Tables['users']) => {
  const { fields, search_key, email_key, update_time } = row;
  const profile = { fields, search_key, email_key, update_time };
  return db
    .insertInto('users')
    .values(row)
    .onConflict((conflict) => conflict.columns(['connection_id', 'sub']).doUpdateSet(profile))
    .returningAll();
});

/** Creates the user, or updates their profile. A password user's profile is ours, and stays as it is. */
async function storeProfile(trx: Db, { connection, identity }: Login): Promise<User> {
  if (connection.fields.type === 'password') return found(await findUser(trx, identity.sub), 'user', identity.sub);
  return readUser(singleRow((await upsert(trx, newUserOf(connection.id, identity))).rows));
}

const replaceLoginTime = prepared((db, { id, before, now }: { id: string; before: number; now: number }) =>
  db
    .updateTable('users')
    .set({ last_login_time: now })
    .where('id', '=', id)
    .where(sql`coalesce(last_login_time, 0)`, '=', before)
    .returning('id'),
);

/** Returns true for the user's first sign-in. One that is about to be refused does not count. */
async function storeLoginTime(trx: Db, user: User, organizationId: string | undefined): Promise<boolean> {
  const { id, disabled, lastLoginTime } = user;
  if (disabled || (!lastLoginTime && organizationId && (await findOrganization(trx, organizationId))?.disabled))
    return false;
  // Of two sign-ins at once, only one finds the time unchanged.
  const { rows } = await replaceLoginTime(trx, { id, before: lastLoginTime ?? 0, now: Date.now() });
  return !lastLoginTime && rows.length > 0;
}

/** Stores a sign-in with its events. Returns the user, and the ids that their tokens get. */
export async function recordLogin(
  trx: Db,
  activity: Activity,
  trace: Trace,
  login: Login,
): Promise<{ user: User; subs: Pick<Identity, 'sub' | 'externalSub'> }> {
  const { connection, resourceId, identity, hookSub } = login;
  const user = await storeProfile(trx, login);
  const isFirst = await storeLoginTime(trx, user, trace.organizationId);
  const own = { ...trace, userId: user.id, connectionId: connection.id };
  if (isFirst) await activity.changed(trx, own, 'user.first_login', 'the user signed in for the first time');
  // The earlier `sub` may be someone else's by now, so no token may go on naming it.
  if (hookSub && (await replaceHookSub(trx, user.id, resourceId, hookSub))) {
    await endSessions(trx, user.id, [resourceId]);
    const message = 'the login hook gave the user another sub, so their earlier grants at this resource have ended';
    await activity.changed(trx, own, 'user.change_sub', message);
  }
  // Two providers may use the same subject, so only the customer's own backend may choose a token's `sub`.
  const isOwn = connection.fields.type === 'bridge' || connection.fields.type === 'password';
  const subs = isOwn ? { sub: hookSub ?? identity.sub } : { sub: hookSub ?? user.id, externalSub: identity.sub };
  return { user, subs };
}
