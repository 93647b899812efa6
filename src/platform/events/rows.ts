import { type RawBuilder, sql } from 'kysely';
import { type EventType, type PolicyRefusal, withoutSecrets } from '../../core/index.js';
import { bulkInserter, columnsOf, type Tables } from '../database/index.js';
import type { Category } from './retention.js';
import type { Trace } from './trace.js';

const EMAIL = /[\w.+-]{1,64}(@|%40)[\w-]+(\.[\w-]+)+/g;
/** Ids that Postern generated contain no secrets or addresses, so cleaning skips them. */
const GENERATED_ID = /^(res|dcr|m2m|usr|conn|org)_[A-Za-z\d]{22}$/;

export type EventRow = Tables['events'] & { category: Category };

export type ToolCallRow = Tables['tool_calls'];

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
  /** The name of a deleted object. A person's name is never kept. */
  objectName?: string;
  /** The changed fields. Text may be secret or personal, so only booleans, numbers and null keep their values. */
  changes?: { field: string; value?: boolean | number | null }[];
  /** A change has ended grants, or a request has failed because its grant had ended. */
  grantEnded?: boolean;
}

/** Callers control much of an event's text, so it is truncated, and secrets and email addresses are removed. */
function cleaned(base: string, text: string | undefined, length = 500): string | null {
  if (!text) return null;
  if (GENERATED_ID.test(text)) return text;
  let result = withoutSecrets(text, length);
  if (/@|%40/.test(result)) result = result.replace(EMAIL, '[address]');
  // The public URL is never stored. A URL with another port or host may start with the same text, and is kept.
  if (result.includes(base)) {
    const [head = '', ...tails] = result.split(base);
    result = head + tails.map((tail) => (/^[.:]?[\w-]/.test(tail) ? base : '<base>') + tail).join('');
  }
  return result.toWellFormed().replaceAll('\0', '');
}

/** The columns that both tables have. */
export function commonColumns(base: string, id: string, trace: Trace, details: EventDetails): ToolCallRow {
  const caller = trace.caller?.();
  return {
    id,
    create_time: Date.now(),
    message: cleaned(base, details.message, 1000) ?? '',
    flow_id: trace.flowId ?? null,
    resource_id: cleaned(base, trace.resourceId),
    client_id: cleaned(base, trace.clientId),
    user_id: cleaned(base, trace.userId),
    connection_id: cleaned(base, trace.connectionId),
    organization_id: cleaned(base, trace.organizationId),
    tool: cleaned(base, details.tool, 200),
    duration_ms: details.duration ?? null,
    address: cleaned(base, caller?.address),
    user_agent: cleaned(base, caller?.userAgent, 200),
  };
}

export function eventRow(base: string, id: string, category: Category, trace: Trace, details: EventDetails): EventRow {
  return Object.assign(commonColumns(base, id, trace, details), {
    category,
    type: details.type,
    reason: details.reason ?? null,
    hint: cleaned(base, details.hint, 1500),
    count: 1,
    actor_id: trace.actorId ?? null,
    object_id: cleaned(base, details.objectId),
    object_name: cleaned(base, details.objectName, 200),
    changes: details.changes?.length ? JSON.stringify(details.changes) : null,
    grant_ended: Number(details.grantEnded === true),
    policy_owner: details.policyRefusal?.owner ?? null,
    policy_entry: cleaned(base, details.policyRefusal?.entry, 2000),
  });
}

/** If a counter event already exists, its count is increased. */
export const insertEvents = bulkInserter(
  'events',
  sql`on conflict (id) do update set count = events.count + excluded.count`,
);

/** A write is repeated if the answer to its commit was lost. */
export const insertToolCalls = bulkInserter('tool_calls', sql`on conflict (id) do nothing`);

const ONLY_IN_EVENTS: Record<string, string | number> = {
  category: 'calls',
  type: 'tool.call',
  count: 1,
  grant_ended: 0,
};

function asEventColumn(column: string): RawBuilder<unknown> {
  if (columnsOf('tool_calls').includes(column)) return sql.ref(column);
  const value = ONLY_IN_EVENTS[column] ?? null;
  return sql`cast(${sql.lit(value)} as ${sql.raw(typeof value === 'number' ? 'integer' : 'text')})`;
}

/** Both tables, to be read as one. */
export const ALL_EVENTS = sql<Tables['events']>`(
  select ${sql.join(columnsOf('events').map(sql.ref))} from events
  union all select ${sql.join(columnsOf('events').map(asEventColumn))} from tool_calls
)`;
