import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { isAdmin, needsAdmin } from '../../management/actor.js';
import type { Context } from '../../management/operation.js';
import { countWhere } from '../../management/paging.js';
import { fromRow } from '../../management/rows.js';
import type { Tables } from '../../platform/database/index.js';
import { audienceOfClient, resourcesInAudience } from '../clients/audience.js';
import type { ClientFields } from '../clients/clients.js';

const BATCH_SIZE = 200;
/** Longer than a scan of all clients of an organization takes, plus the clock difference between nodes. */
const RECENT = 300_000;

/** A transaction must be short, so inside one this reads only the clients that changed since the earlier full check. */
async function resourceInAudiences({ db, base }: Context, id: string): Promise<string | undefined> {
  const own = db.selectFrom('clients').selectAll().where('organization_id', '=', id);
  const clients = db.isTransaction ? own.where('update_time', '>', Date.now() - RECENT) : own;
  for (let last: Tables['clients'] | undefined, isMore = true; isMore; isMore = last !== undefined) {
    const rest = clients.where(sql<boolean>`(create_time, id) > (${last?.create_time ?? 0}, ${last?.id ?? ''})`);
    const rows = await rest.orderBy('create_time').orderBy('id').limit(BATCH_SIZE).execute();
    const audiences = new Set(rows.flatMap((row) => audienceOfClient(fromRow<ClientFields>(row))));
    const [resource] = await resourcesInAudience(db, base, [...audiences]);
    if (resource) return resource.id;
    last = rows[BATCH_SIZE - 1];
    if (!db.isTransaction) await setImmediate();
  }
  return undefined;
}

/**
 * MCP servers identify a customer by the external id in tokens. Whoever can change that id, or free it by deleting
 * the organization, can make one customer pass for another. Call this before the transaction, and again within it.
 */
export async function checkMayReassign(context: Context, id: string, change: string): Promise<void> {
  if (isAdmin(context.actor)) return;
  if (await countWhere(context.db, 'connections', 'organization_id', id))
    throw needsAdmin(`this organization has a connection, so ${change}`);
  const resourceId = await resourceInAudiences(context, id);
  if (resourceId)
    throw needsAdmin(`this organization has a client with the resource ${resourceId} in its audience, so ${change}`);
}
