import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { digestOf, type EventType, Failure, type Reason, randomText } from '../../core/index.js';
import { Message, remedyText } from '../../core/message.js';
import { type Db, isDiskFull, markChanged } from '../database/index.js';
import { logJobFailure } from '../jobs.js';
import { addToCounts, HOUR, trimCounts } from './counts.js';
import { asQueuedEvent, type Outbox } from './outbox.js';
import { CATEGORIES, type Category, type Retention, trimCategory } from './retention.js';
import {
  commonColumns,
  type EventDetails,
  type EventRow,
  eventRow,
  insertEvents,
  insertToolCalls,
  type ToolCallRow,
} from './rows.js';
import { relatedIdsIn, type Trace } from './trace.js';

const WRITE_DELAY = 200;
const RETRY_DELAY = 5000;
/** For each category. The limit is reached only during a flood, or while the database is unavailable. */
const MAX_WAITING = 5000;
const MAX_WAITING_CALLS = 20_000;

/** For each flow and hour. Further events are only counted, so that a looping client can't evict other events. */
const MAX_PER_FLOW = 30;

const MINUTE = 60_000;

/** Adds an event to the transaction of a management change, and returns the event's id. */
export type RecordChange = (trace: Trace, details: EventDetails, category?: Category) => string;

type Watcher = (event: { type: string; reason?: string }) => void;

const categoryOf = (trace: Trace): Category => (trace.userId || trace.actorId ? 'known' : 'anonymous');

/** Refusals for these reasons come in great numbers, and are only counted. */
export const isCountedOnly = (reason: Reason): boolean => reason === 'rate_limited' || reason === 'overloaded';

/**
 * Records events. Events are buffered briefly and written in batches, so that requests don't wait for them. The event
 * of a change to an object is written in that change's transaction.
 */
export class Activity {
  readonly #db: Db;
  readonly #base: string;
  readonly #retention: Retention;
  readonly #log: Logger;
  readonly #outbox: Outbox;
  readonly #waiting = new Map(CATEGORIES.map((category) => [category, new Map<string, EventRow>()]));
  readonly #toolCalls: ToolCallRow[] = [];
  readonly #trimmedUpTo = new Map<Category | 'tool_calls', number>();
  readonly #sinceTrim = new Map<Category | 'tool_calls', number>();
  readonly #perFlow = new LRUCache<string, number>({ max: 10_000 });
  readonly #listeners: (() => void)[] = [];
  readonly #watchers: Watcher[] = [];
  #diskFullTime = -Infinity;
  #dropped = 0;
  #serial = 0;
  #timer: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();
  #isWriteDue = false;

  constructor(db: Db, base: string, retention: Retention, log: Logger, outbox: Outbox) {
    this.#db = db;
    this.#base = base;
    this.#retention = retention;
    this.#log = log;
    this.#outbox = outbox;
  }

  /** Records a successful step. A hint marks a step that the operator may want to look at. */
  succeeded(trace: Trace, type: EventType, message: string, hint?: string): void {
    this.#record(trace, { type, message, hint });
  }

  /** Like `succeeded`, for a change that a user or a client makes. The event is stored in the change's transaction. */
  async changed(trx: Db, trace: Trace, type: EventType, message: string): Promise<void> {
    await this.#insert(trx, [eventRow(this.#base, this.#newId(), categoryOf(trace), trace, { type, message })]);
    for (const watcher of this.#watchers) watcher({ type });
  }

  failed(trace: Trace, type: EventType, failure: Failure): void {
    const { reason, text, policyRefusal, grantEnded } = failure;
    // A remedy is the fix, so it goes into the hint.
    const remedy = text instanceof Message && text.remedy;
    const [message, hint] = remedy
      ? [String(new Message(text.parts)), remedyText(remedy)]
      : [failure.message, failure.hint];
    const details = { type, reason, message, hint, policyRefusal, grantEnded };
    this.noteError(failure);
    if (!isCountedOnly(reason)) this.#record(trace, details);
    else
      this.#addToCounter(
        'anonymous',
        MINUTE,
        `${reason} ${trace.caller?.().address}`,
        { caller: trace.caller },
        details,
      );
  }

  /** Increments this client's counter event for the current hour. */
  counted(trace: Trace, type: EventType, message: string): void {
    this.#addToCounter('tallies', HOUR, trace.clientId, relatedIdsIn(trace), { type, message });
  }

  /** Records a tool call through the gateway. Each call gets its own event, and is never only counted. */
  called(trace: Trace, tool: string, duration: number, outcome: Failure | string): void {
    const type = 'tool.call';
    if (outcome instanceof Failure) {
      const { reason, message, hint, policyRefusal } = outcome;
      this.#add('calls', this.#newId(), trace, { type, message, reason, hint, policyRefusal, tool, duration });
      return;
    }
    const details: EventDetails = { type, message: outcome, tool, duration };
    if (this.#toolCalls.length >= MAX_WAITING_CALLS) this.#dropped++;
    else this.#toolCalls.push(commonColumns(this.#base, this.#newId(), trace, details));
    this.#announce(details);
  }

  /** Runs `work` in a transaction, and stores the events that it records in the same one. */
  async commit<T>(work: (trx: Db, record: RecordChange) => Promise<T>): Promise<T> {
    const rows: EventRow[] = [];
    const record: RecordChange = (trace, details, category = 'changes') => {
      const id = this.#newId();
      rows.push(eventRow(this.#base, id, category, trace, details));
      return id;
    };
    const committing = this.#db.transaction().execute(async (trx) => {
      const value = await work(trx, record);
      await this.#insert(trx, rows);
      if (rows.length) await markChanged(trx);
      return value;
    });
    // A commit whose answer was lost may still have succeeded.
    const result = await committing.finally(() => {
      for (const listener of rows.length ? this.#listeners : []) listener();
    });
    if (!rows.length) return result;
    // Flush, so that the events before a change are readable as soon as the change is.
    await this.flush();
    for (const { type } of rows) for (const watcher of this.#watchers) watcher({ type });
    return result;
  }

  /** Whether a write has failed for lack of space within the last minute. */
  get isDiskFull(): boolean {
    return Date.now() - this.#diskFullTime < MINUTE;
  }

  noteError(error: unknown): void {
    if (isDiskFull(error)) this.#diskFullTime = Date.now();
  }

  /** Calls back as soon as a management change on this node has committed, or may have. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Calls back for each event, including events that are only counted. */
  onEvent(watcher: Watcher): void {
    this.#watchers.push(watcher);
  }

  /** Resolves once all recorded events can be read. Never rejects: events that can't be written are retried later. */
  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    // A write that has not begun yet will include the caller's events.
    if (this.#isWriteDue) return this.#writing;
    this.#isWriteDue = true;
    this.#writing = this.#writing
      .then(() => this.#write())
      .catch((err: unknown) => {
        this.noteError(err);
        logJobFailure(this.#log, 'writing events', err);
        this.#timer ??= setTimeout(() => this.flush(), RETRY_DELAY).unref();
      });
    return this.#writing;
  }

  async trim(signal: AbortSignal): Promise<void> {
    for (const category of [...CATEGORIES, 'tool_calls' as const])
      await trimCategory(this.#db, category, this.#retention, { signal });
    await trimCounts(this.#db);
  }

  /** Writes the buffered events, and does not retry. */
  async close(): Promise<void> {
    await this.flush();
    clearTimeout(this.#timer);
  }

  #record(trace: Trace, details: EventDetails): void {
    const key = trace.flowId && `${trace.flowId} ${Math.floor(Date.now() / HOUR)}`;
    const count = key ? (this.#perFlow.get(key) ?? 0) + 1 : 0;
    if (key) this.#perFlow.set(key, count);
    const category = categoryOf(trace);
    if (count <= MAX_PER_FLOW) this.#add(category, this.#newId(), trace, details);
    else this.#addToCounter(category, HOUR, `${trace.flowId} ${details.reason}`, trace, details);
  }

  /** Ids sort in the order of recording, even within one millisecond. */
  #newId(): string {
    this.#serial = (this.#serial + 1) % 36 ** 8;
    const order = Date.now().toString(36).padStart(9, '0') + this.#serial.toString(36).padStart(8, '0');
    return `evt_${order}${randomText(8)}`;
  }

  /** Every node makes the same id for one key and period, so their counts add up in one row. */
  #addToCounter(
    category: Category,
    period: number,
    key: string | undefined,
    trace: Trace,
    details: EventDetails,
  ): void {
    const digest = digestOf(category, details.type, key, String(Math.floor(Date.now() / period)));
    this.#add(category, `evt_${digest.replace(/[_-]/g, '').slice(0, 25)}`, trace, details);
  }

  #add(category: Category, id: string, trace: Trace, details: EventDetails): void {
    const waiting = this.#waiting.get(category) ?? new Map<string, EventRow>();
    const earlier = waiting.get(id);
    if (earlier) earlier.count++;
    else if (waiting.size >= MAX_WAITING) this.#dropped++;
    else {
      const row = eventRow(this.#base, id, category, trace, details);
      waiting.set(id, row);
      trace.hasWantedEvent ||= this.#outbox.wants(row);
    }
    this.#announce(details);
  }

  async #insert(trx: Db, rows: EventRow[], toolCalls: ToolCallRow[] = []): Promise<void> {
    if (!rows.length && !toolCalls.length) return;
    await this.#outbox.add(trx, [...rows, ...toolCalls.map(asQueuedEvent)]);
    await insertToolCalls(trx, toolCalls);
    await insertEvents(trx, rows);
  }

  /** Tells the watchers, and schedules the next write. */
  #announce(details: EventDetails): void {
    for (const watcher of this.#watchers) watcher(details);
    this.#timer ??= setTimeout(() => this.flush(), WRITE_DELAY).unref();
  }

  async #write(): Promise<void> {
    this.#isWriteDue = false;
    const rows = [...this.#waiting.values()].flatMap((waiting) => [...waiting.values()].map((row) => ({ ...row })));
    const toolCalls = [...this.#toolCalls];
    if (!rows.length && !toolCalls.length) return;
    // Two nodes that update the same counters in different orders would deadlock.
    rows.sort((a, b) => (a.id < b.id ? -1 : 1));
    await this.#db.transaction().execute(async (trx) => {
      await this.#insert(trx, rows, toolCalls);
      await addToCounts(trx, rows);
    });

    this.#toolCalls.splice(0, toolCalls.length);
    this.#sinceTrim.set('tool_calls', (this.#sinceTrim.get('tool_calls') ?? 0) + toolCalls.length);
    for (const { category, id, count } of rows) {
      const waiting = this.#waiting.get(category);
      const row = waiting?.get(id);
      // A counter may have grown during the write.
      if (row && row.count > count) row.count -= count;
      else waiting?.delete(id);
      this.#sinceTrim.set(category, (this.#sinceTrim.get(category) ?? 0) + 1);
    }
    if (this.#dropped) this.#log.warn({ count: this.#dropped }, 'events came too fast to be recorded');
    this.#dropped = 0;

    for (const [category, count] of this.#sinceTrim) {
      if (count < this.#retention.eventRows / 50) continue;
      this.#sinceTrim.delete(category);
      const since = this.#trimmedUpTo.get(category);
      this.#trimmedUpTo.set(category, await trimCategory(this.#db, category, this.#retention, { since }));
    }
  }
}
