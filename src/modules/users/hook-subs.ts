import { type RawBuilder, sql } from 'kysely';
import { newOrderedId } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';

// A login hook gives a user the customer's own id as `sub`. Resources may have different hooks, so it is kept for each.

/** Lock the user's row first. Returns true if the user had another `sub` at this resource. */
export async function replaceHookSub(trx: Db, user_id: string, resource_id: string, sub: string): Promise<boolean> {
  const own = trx.selectFrom('hook_subs').select(['id', 'sub']).where('user_id', '=', user_id);
  const earlier = await own.where('resource_id', '=', resource_id).executeTakeFirst();
  if (earlier?.sub === sub) return false;
  if (earlier) await trx.deleteFrom('hook_subs').where('id', '=', earlier.id).execute();
  const row = { id: newOrderedId('sub'), create_time: Date.now(), user_id, resource_id, sub };
  await trx.insertInto('hook_subs').values(row).execute();
  return earlier !== undefined;
}

type RowsOfUsers = 'events' | 'consents';

/** The hook's `sub` of the user in a row of this table, or else `fallback`. A row with no resource gets the newest. */
function hookSubOr(table: RowsOfUsers, fallback: RawBuilder<unknown>): RawBuilder<string | null> {
  const [userId, resourceId] = [sql.ref(`${table}.user_id`), sql.ref(`${table}.resource_id`)];
  return sql`coalesce(
    (select sub from hook_subs where user_id = ${userId} and resource_id = coalesce(${resourceId}, resource_id)
      order by create_time desc limit 1),
    (select ${fallback} from users where id = ${userId}))`;
}

/** The customer's id of the user, or else the provider's. */
export const externalUserId = (table: RowsOfUsers): RawBuilder<string | null> => hookSubOr(table, sql`sub`);

/** The `sub` in the user's tokens. Unlike `externalUserId`, no provider can choose it. */
export function tokenSub(table: RowsOfUsers): RawBuilder<string | null> {
  const type = sql`(select type from connections where id = users.connection_id)`;
  return hookSubOr(table, sql`case when ${type} = 'bridge' then sub else id end`);
}
