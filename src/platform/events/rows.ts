import { sql } from 'kysely';
import { type EventType, type PolicyRefusal, withoutSecrets } from '../../core/index.js';
import { isPostgres } from '../database/database.js';
import { type Db, prepared, type Tables } from '../database/index.js';
import type { Category } from './retention.js';
import type { Trace } from './trace.js';

const EMAIL = /[\w.+-]{1,64}(@|%40)[\w-]+(\.[\w-]+)+/g;
/** Ids that Postern generated contain no secrets or addresses, so cleaning skips them. */
const GENERATED_ID = /^(res|dcr|m2m|usr|conn|org)_[A-Za-z\d]{22}$/;
const ROWS_PER_INSERT = 200;

export type EventRow = Tables['events'] & { category: Category };

export interface EventDetails {
  type: EventType;
  message: string;
  reason?: string;
  hint?: string;
  policyRefusal?: PolicyRefusal;
  tool?: string;
  /** Milliseconds. */
  duration?: number;
  /** The object that a management change is about. */
  objectId?: string;
  /** The changed fields. Text may be secret or personal, so only booleans, numbers and null keep their values. */
  changes?: { field: string; value?: boolean | number | null }[];
  /** A change has ended grants, or a request has failed because its grant had ended. */
  grantEnded?: boolean;
}

/** Builds an event's row. Callers control much of the text, so it is truncated, and secrets and emails are removed. */
export function eventRow(base: string, id: string, category: Category, trace: Trace, details: EventDetails): EventRow {
  function clean(text: string | undefined, length = 500): string | null {
    if (!text) return null;
    if (GENERATED_ID.test(text)) return text;
    // The public URL is never stored. A URL with another port or host may start with the same text, and is kept.
    const [head = '', ...tails] = withoutSecrets(text, length).replace(EMAIL, '[address]').split(base);
    const placed = head + tails.map((tail) => (/^[.:]?[\w-]/.test(tail) ? base : '<base>') + tail).join('');
    return placed.toWellFormed().replaceAll('\0', '');
  }
  const caller = trace.caller?.();
  return {
    id,
    create_time: Date.now(),
    category,
    type: details.type,
    reason: details.reason ?? null,
    message: clean(details.message, 1000) ?? '',
    hint: clean(details.hint, 1500),
    count: 1,
    flow_id: trace.flowId ?? null,
    resource_id: clean(trace.resourceId),
    client_id: clean(trace.clientId),
    user_id: clean(trace.userId),
    connection_id: clean(trace.connectionId),
    organization_id: clean(trace.organizationId),
    actor_id: trace.actorId ?? null,
    object_id: clean(details.objectId),
    changes: details.changes?.length ? JSON.stringify(details.changes) : null,
    grant_ended: Number(details.grantEnded === true),
    policy_owner: details.policyRefusal?.owner ?? null,
    policy_entry: clean(details.policyRefusal?.entry, 2000),
    tool: clean(details.tool, 200),
    duration_ms: details.duration ?? null,
    address: clean(caller?.address),
    user_agent: clean(caller?.userAgent, 200),
  };
}

/** If a counter event already exists, its count is increased. */
const insertion = (db: Db, rows: EventRow | EventRow[]) =>
  db
    .insertInto('events')
    .values(rows)
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ count: sql`events.count + excluded.count` }));

const insertOne = prepared<EventRow>(insertion);

/** PostgreSQL gets multi-row inserts, to save round trips. SQLite is faster with one prepared insert for each row. */
export async function insertEvents(trx: Db, rows: EventRow[]): Promise<void> {
  if (!isPostgres(trx)) {
    for (const row of rows) await insertOne(trx, row);
    return;
  }
  for (let start = 0; start < rows.length; start += ROWS_PER_INSERT)
    await insertion(trx, rows.slice(start, start + ROWS_PER_INSERT)).execute();
}
