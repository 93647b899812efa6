import { jsonParser, type Token } from 'stream-json/core/parser.js';
import { isJsonObject, type JsonObject } from '../core/index.js';
import { RELATED_TASK } from './messages.js';

/** The objects that are descended into, and the members that are kept. Everything else is skipped. */
const ENTERED = new Set(['result', 'error', 'params', 'task', '_meta', RELATED_TASK]);
const KEPT = new Set(['id', 'method', 'code', 'isError', 'resultType', 'requestState', 'taskId', 'tasks', 'tools']);
const MAX_SIZE = 1024 * 1024;
/** The estimated bytes for an object or a member, in addition to its text. */
const OVERHEAD = 32;
/** Strings are streamed, because one string can be most of a response. Keys and numbers are read whole. */
const PARSING = { packStrings: false, streamKeys: false, streamNumbers: false, maxPackedLength: 65_536 };

type Container = JsonObject | unknown[];

/**
 * Parses JSON-RPC of any size as a stream, and keeps only the few members that the gateway needs. A list or an object
 * that is in KEPT but not in ENTERED comes out empty.
 */
export class MessageSummary {
  #parse: ReturnType<typeof jsonParser> | undefined;
  /** Text that has not been parsed yet. If that is the whole message, JSON.parse reads it, which is much faster. */
  #unparsed = '';
  readonly #root: unknown[] = [];
  /** The stack of open lists and objects. A skipped container is undefined. */
  #open: (Container | undefined)[] = [this.#root];
  #key = '';
  #isEmpty = true;
  /** The estimated memory use, in bytes. */
  size = 0;
  /** Why the text was not read to its end. */
  fault: 'malformed' | 'too large' | undefined;

  feed(text: string): void {
    if (this.fault) return;
    this.#isEmpty &&= !text.trim();
    this.#unparsed += text;
    this.size += text.length;
  }

  /** Parses the text so far, and frees the memory that it takes. */
  compact(): void {
    if (this.fault) return;
    this.#parse ??= jsonParser(PARSING);
    this.size -= this.#unparsed.length;
    try {
      const tokens = this.#parse(this.#unparsed);
      this.#unparsed = '';
      if (typeof tokens === 'object') for (const token of tokens.values) this.#take(token);
      if (this.size > MAX_SIZE) this.stop('too large');
    } catch (error) {
      this.stop(error instanceof RangeError ? 'too large' : 'malformed');
    }
  }

  /** `messages` is empty unless the text was complete JSON. `isUnreadable`: there was text, but no message in it. */
  end(): { messages: JsonObject[]; isUnreadable: boolean } {
    if (this.#parse) this.compact();
    else if (!this.#isEmpty) this.#parseWhole();
    const messages = this.#open.length === 1 ? this.#root.flat().filter(isJsonObject) : [];
    return { messages, isUnreadable: !this.#isEmpty && !messages.length };
  }

  #parseWhole(): void {
    try {
      this.#root.push(JSON.parse(this.#unparsed));
    } catch {
      this.stop('malformed');
    }
  }

  stop(fault: NonNullable<MessageSummary['fault']>): void {
    this.fault = fault;
    this.#unparsed = '';
    this.size = this.#root.length = this.#open.length = 0;
  }

  #take(token: Token): void {
    switch (token.name) {
      case 'startObject':
      case 'startArray':
        this.#enter(token.name === 'startObject' ? {} : []);
        break;
      case 'endObject':
      case 'endArray':
        this.#open.pop();
        break;
      case 'keyValue':
        this.#key = token.value;
        break;
      case 'startString':
        this.#keep(() => '');
        break;
      case 'stringChunk':
        this.#keep((start) => start + token.value, token.value.length);
        break;
      case 'numberValue':
        this.#keep(() => Number(token.value));
        break;
      case 'trueValue':
      case 'falseValue':
      case 'nullValue':
        this.#keep(() => token.value);
    }
  }

  #enter(container: Container): void {
    const parent = this.#open.at(-1);
    const isMessageOrBatch = parent === this.#root || (Array.isArray(parent) && isJsonObject(container));
    const isMember = isJsonObject(parent) && isJsonObject(container) && ENTERED.has(this.#key);
    if (isMessageOrBatch) parent.push(container);
    else if (isMember) parent[this.#key] = container;
    else this.#keep(() => container);
    const isEntered = isMessageOrBatch || isMember;
    if (isEntered) this.size += OVERHEAD;
    this.#open.push(isEntered ? container : undefined);
  }

  /** Sets the current member, if its key is in KEPT. */
  #keep(valueFrom: (earlier: unknown) => unknown, size = OVERHEAD): void {
    const parent = this.#open.at(-1);
    if (!isJsonObject(parent) || !KEPT.has(this.#key)) return;
    parent[this.#key] = valueFrom(parent[this.#key]);
    this.size += size;
  }
}
