import { sql } from 'kysely';
import type { EventType } from '../../core/event-types.js';
import type { PolicyRefusal } from '../../core/failure.js';
import { withoutSecrets } from '../../core/text.js';
import { isPostgres } from '../database/database.js';
import { prepared } from '../database/prepared.js';
import type { Db, Tables } from '../database/tables.js';
import type { Category } from './retention.js';
import type { Trace } from './trace.js';

const EMAIL = /[\w.+-]{1,64}(@|%40)[\w-]+(\.[\w-]+)+/g;
/** Most of an event is ids that Postern made, which hold nothing to look for. */
const MADE_ID = /^(res|dcr|m2m|usr|conn|org)_[A-Za-z\d]{22}$/;
const ROWS_PER_INSERT = 200;

export type EventRow = Tables['events'] & { category: Category };

export interface EventDetails {
  type: EventType;
  message: string;
  reason?: string;
  hint?: string;
  gap?: PolicyRefusal;
  tool?: string;
  /** Milliseconds. */
  duration?: number;
  /** The object that a management change is about. */
  objectId?: string;
  /** The fields that it set. Text may be secret or personal, so only a switch, a number or null has its value. */
  changes?: { field: string; value?: boolean | number | null }[];
  /** A change has ended grants, or a request has failed because its grant had ended. */
  grantEnded?: boolean;
}

/** An event as it is stored. Much of its text is a caller's, so all of it is bounded and searched for secrets and addresses. */
export function eventRow(base: string, id: string, category: Category, trace: Trace, details: EventDetails): EventRow {
  function clean(text: string | undefined, length = 500): string | null {
    if (!text) return null;
    if (MADE_ID.test(text)) return text;
    // Nothing stored contains the public URL. Another port or host may merely begin with it.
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
    policy_owner: details.gap?.owner ?? null,
    policy_entry: clean(details.gap?.entry, 2000),
    tool: clean(details.tool, 200),
    duration_ms: details.duration ?? null,
    address: clean(caller?.address),
    user_agent: clean(caller?.userAgent, 200),
  };
}

/** A tally that is there already grows. */
const insertion = (db: Db, rows: EventRow | EventRow[]) =>
  db
    .insertInto('events')
    .values(rows)
    .onConflict((conflict) => conflict.column('id').doUpdateSet({ count: sql`events.count + excluded.count` }));

const insertOne = prepared<EventRow>(insertion);

/** A statement costs PostgreSQL a round trip, and SQLite far less than Kysely takes to build one of many rows. */
export async function insertEvents(trx: Db, rows: EventRow[]): Promise<void> {
  if (!isPostgres(trx)) {
    for (const row of rows) await insertOne(trx, row);
    return;
  }
  for (let start = 0; start < rows.length; start += ROWS_PER_INSERT)
    await insertion(trx, rows.slice(start, start + ROWS_PER_INSERT)).execute();
}
