import { sql } from 'kysely';
import { type Db, readFact, recordFact, type Tables } from '../database/index.js';

// Hourly counts for the dashboard's charts. They stay correct after a flood has evicted the events themselves.

export const HOUR = 3_600_000;
const HOURS_KEPT = 31 * 24;
const FIRST_TOKEN = 'first_token';

export const TOKENS = 'tokens issued';
export const SIGN_INS = 'users signed in';

/** The name of an event's counter. Failures count by reason. Tokens for management credentials are not counted. */
function nameOf({ type, reason, user_id, resource_id, organization_id }: Tables['events']): string | undefined {
  if (reason) return reason;
  if (type === 'login.callback') return user_id ? SIGN_INS : undefined;
  const isIssued = type.startsWith('token.') && type !== 'token.revoke';
  return isIssued && (resource_id || organization_id) ? TOKENS : undefined;
}

export async function addToCounts(trx: Db, events: Tables['events'][]): Promise<void> {
  const sums = new Map<string, Tables['hourly_counts']>();
  for (const event of events) {
    const [hour, name] = [Math.floor(event.create_time / HOUR), nameOf(event)];
    const key = `${hour} ${name}`;
    if (name) sums.set(key, { hour, name, count: event.count + (sums.get(key)?.count ?? 0) });
  }
  // Every node must write the rows in the same order, or two nodes could deadlock.
  const rows = [...sums.keys()].sort().flatMap((key) => sums.get(key) ?? []);
  if (!rows.length) return;
  await trx
    .insertInto('hourly_counts')
    .values(rows)
    .onConflict((conflict) =>
      conflict.columns(['hour', 'name']).doUpdateSet({ count: sql`hourly_counts.count + excluded.count` }),
    )
    .execute();
  if (rows.some(({ name }) => name === TOKENS)) await recordFact(trx, FIRST_TOKEN, '');
}

export async function hasIssuedToken(db: Db): Promise<boolean> {
  return (await readFact(db, FIRST_TOKEN)) !== undefined;
}

export function countsSince(db: Db, hour: number): Promise<Tables['hourly_counts'][]> {
  return db.selectFrom('hourly_counts').selectAll().where('hour', '>=', hour).execute();
}

export async function trimCounts(db: Db): Promise<void> {
  await db
    .deleteFrom('hourly_counts')
    .where('hour', '<', Math.floor(Date.now() / HOUR) - HOURS_KEPT)
    .execute();
}
