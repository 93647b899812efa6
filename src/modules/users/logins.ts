import { sql } from 'kysely';
import { found } from '../../core/index.js';
import { type Db, prepared, singleRow, type Tables } from '../../platform/database/index.js';
import type { Activity } from '../../platform/events/activity.js';
import type { Trace } from '../../platform/events/trace.js';
import type { Connection } from '../connections/connections.js';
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
  // A user who was stored before their first sign-in keeps the null, which shows that this is the first.
  const last_login_time = sql<number>`case when users.last_login_time is not null then excluded.last_login_time end`;
  return db
    .insertInto('users')
    .values(row)
    .onConflict((conflict) =>
      conflict
        .columns(['connection_id', 'sub'])
        .doUpdateSet({ fields, search_key, email_key, update_time, last_login_time }),
    )
    .returningAll();
});

/** Creates the user, or updates their profile. A password user's profile is ours, and stays as it is. */
async function storeLogin(trx: Db, { connection, identity }: Login): Promise<{ user: User; isFirst: boolean }> {
  const row = Object.assign(newUserOf(connection.id, identity), { last_login_time: Date.now() });
  const hasPassword = connection.fields.type === 'password';
  const user = hasPassword
    ? found(await findUser(trx, identity.sub), 'user', identity.sub)
    : readUser(singleRow((await upsert(trx, row)).rows));
  if (hasPassword || !user.lastLoginTime)
    await trx.updateTable('users').set({ last_login_time: row.last_login_time }).where('id', '=', user.id).execute();
  return { user, isFirst: user.id === row.id || !user.lastLoginTime };
}

/** Stores a sign-in with its events. Returns the user, and the ids that their tokens get. */
export async function recordLogin(
  trx: Db,
  activity: Activity,
  trace: Trace,
  login: Login,
): Promise<{ user: User; subs: Pick<Identity, 'sub' | 'externalSub'> }> {
  const { connection, resourceId, identity, hookSub } = login;
  const { user, isFirst } = await storeLogin(trx, login);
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
