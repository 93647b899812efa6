import type { Context } from 'koa';
import type { EventType } from '../../core/event-types.js';
import type { JsonObject } from '../../core/json.js';

/** Who and what an event is about. A user appears only by our id, so deleting them leaves nothing to find. */
export interface RelatedIds {
  flowId?: string;
  resourceId?: string;
  clientId?: string;
  userId?: string;
  connectionId?: string;
  organizationId?: string;
  /** The management credential or the operator that made the call. */
  actorId?: string;
}

/** What a request has turned out to be, so far. Its events and its log line are made from this. */
export interface Trace extends RelatedIds {
  /** The step that it attempts, such as token.refresh. Its failure is an event only if it has one. */
  type?: EventType;
  /** For its log lines. */
  requestId?: string;
  /** Asked only when there is an event, since reading an address takes time. */
  caller?(): { address: string; userAgent: string };
}

export function traceOf(ctx: Pick<Context, 'state'>): Trace {
  ctx.state.trace ??= {};
  return ctx.state.trace;
}

/** Adds the ids that `known` has, and nothing else of it. */
export function addToTrace(trace: Trace, known: RelatedIds): Trace {
  trace.flowId = known.flowId ?? trace.flowId;
  trace.resourceId = known.resourceId ?? trace.resourceId;
  trace.clientId = known.clientId ?? trace.clientId;
  trace.userId = known.userId ?? trace.userId;
  trace.connectionId = known.connectionId ?? trace.connectionId;
  trace.organizationId = known.organizationId ?? trace.organizationId;
  return trace;
}

export const relatedIdsIn = (known: RelatedIds): RelatedIds => addToTrace({}, known);

/** The ids in a row, or in the parameters of a path. */
export function idsInColumns(columns: JsonObject): RelatedIds {
  const id = (type: string): string | undefined => (columns[`${type}_id`] ? String(columns[`${type}_id`]) : undefined);
  return {
    resourceId: id('resource'),
    clientId: id('client'),
    userId: id('user'),
    connectionId: id('connection'),
    organizationId: id('organization'),
  };
}

/** Names the step that a request attempts. */
export function traceStep(ctx: Pick<Context, 'state'>, type: EventType): Trace {
  return Object.assign(traceOf(ctx), { type });
}
