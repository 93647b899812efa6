import type { Db } from '../database/index.js';
import type { EventRow, ToolCallRow } from './rows.js';

export type QueuedEvent = Pick<EventRow, 'id' | 'type' | 'category' | 'reason' | 'resource_id' | 'object_id'>;

/** Queues events for the webhooks that want them. */
export interface Outbox {
  /** Answers from memory, so it may be a moment out of date. */
  wants(event: QueuedEvent): boolean;
  /** Runs in the transaction that stores the events, before they are inserted. */
  add(trx: Db, events: QueuedEvent[]): Promise<void>;
}

export function asQueuedEvent({ id, resource_id }: ToolCallRow): QueuedEvent {
  return { id, type: 'tool.call', category: 'calls', reason: null, resource_id, object_id: null };
}
