import { sql } from 'kysely';
import { can } from '../../management/actor.js';
import type { Context } from '../../management/operation.js';
import type { Condition } from '../../management/rows.js';
import type { Tables } from '../../platform/database/index.js';
import { DEFAULTS } from '../connections/serving.js';
import type { User } from './users.js';

// Which users an actor reaches. `bridge_users` covers the users whose `sub` the customer's backend gave, by a bridge
// or by a login hook. A credential that is bound to one bridge reaches only that bridge and the resources that use it.

type Caller = Pick<Context, 'db' | 'actor' | 'access'>;

export const reachesAll = ({ actor, access }: Caller): boolean => can(actor, `users:${access}`, 'users:lock_out');

function isOfBridge({ actor }: Caller): Condition {
  const isBridge = sql<boolean>`exists (select 1 from connections where id = users.connection_id and type = 'bridge')`;
  return actor.connectionId ? sql`(connection_id = ${actor.connectionId} and ${isBridge})` : isBridge;
}

function hookSubsInReach(caller: Caller) {
  const all = caller.db.selectFrom('hook_subs');
  const { connectionId } = caller.actor;
  if (!connectionId || reachesAll(caller)) return all;
  return all.where(sql<boolean>`exists (
    select 1 from resource_connections as used, connections as bridge
    where used.resource_id = hook_subs.resource_id and bridge.id = ${connectionId} and bridge.type = 'bridge'
      and (used.connection_id = bridge.id or (used.connection_id = ${DEFAULTS} and bridge.is_default = 1)))`);
}

export function visibleUsers(caller: Caller): Condition {
  if (reachesAll(caller)) return sql`true`;
  const own = hookSubsInReach(caller).select('id').where(sql<boolean>`user_id = users.id`);
  return sql`(${isOfBridge(caller)} or exists ${own})`;
}

/** A provider can choose any subject, such as the customer's id of someone else. So a backend never finds a user by one. */
export function hasSub(caller: Caller, sub: string): Condition {
  const byHook = hookSubsInReach(caller).select('user_id').where('sub', '=', sub);
  const mayMatch = reachesAll(caller) ? sql`true` : isOfBridge(caller);
  return sql`id in (select id from users where sub = ${sub} and ${mayMatch} union all select * from ${byHook} as given)`;
}

export function hookSubsOf(
  caller: Caller,
  userId: string,
): Promise<Pick<Tables['hook_subs'], 'resource_id' | 'sub'>[]> {
  return hookSubsInReach(caller)
    .select(['resource_id', 'sub'])
    .where('user_id', '=', userId)
    .orderBy('resource_id')
    .execute();
}

/** The enabled users to whom the customer's backend gave the same `sub` as to this user. */
export async function usersWithSameSub(caller: Caller, { id }: User): Promise<string[]> {
  const { db } = caller;
  const ofBridges = db.selectFrom('users').where(isOfBridge(caller));
  const hookSubs = hookSubsInReach(caller).select('sub').where('user_id', '=', id);
  const allSubs = hookSubs.unionAll(ofBridges.select('sub').where('id', '=', id));
  const ids = hookSubsInReach(caller)
    .select('user_id as id')
    .where('sub', 'in', allSubs)
    .unionAll(ofBridges.select('id').where('sub', 'in', hookSubs));
  const others = db.selectFrom('users').select('id').where('id', 'in', ids).where('id', '!=', id);
  return (await others.where('disabled', '=', 0).limit(5).execute()).map((row) => row.id);
}
