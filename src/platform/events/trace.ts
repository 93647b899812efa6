import type { Context } from 'koa';
import type { EventType, JsonObject } from '../../core/index.js';

/** The ids that an event refers to. A user appears only by Postern's id, which means nothing once they are deleted. */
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

/** What is known about a request so far. The request's events and its log line are made from the trace. */
export interface Trace extends RelatedIds {
  /** The attempted step, such as token.refresh. A failure is recorded as an event only if the type is set. */
  type?: EventType;
  requestId?: string;
  /** A webhook wants an event of this request, so the event must be stored before the request is answered. */
  hasWantedEvent?: boolean;
  /** A function, because parsing the address is slow and is needed only for an event. */
  caller?(): { address: string; userAgent: string };
}

export function traceOf(ctx: Pick<Context, 'state'>): Trace {
  ctx.state.trace ??= {};
  return ctx.state.trace;
}

/** Copies only the ids from `known`, and ignores its other members. */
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
