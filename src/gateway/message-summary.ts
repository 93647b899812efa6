import { jsonParser, type Token } from 'stream-json/core/parser.js';
import { isJsonObject, type JsonObject } from '../core/json.js';
import { RELATED_TASK } from './messages.js';

/** The objects that are entered, and the members that are kept. All else is skipped without being held. */
const ENTERED = new Set(['result', 'error', 'params', 'task', '_meta', RELATED_TASK]);
const KEPT = new Set(['id', 'method', 'code', 'isError', 'resultType', 'requestState', 'taskId', 'tasks']);
const MAX_SIZE = 1024 * 1024;
/** What an object or a member counts for, beside its text. */
const OVERHEAD = 32;
/** Strings come in pieces, since one string can be most of an answer. Keys and numbers come whole. */
const PARSING = { packStrings: false, streamKeys: false, streamNumbers: false, maxPackedLength: 65_536 };

type Container = JsonObject | unknown[];

/**
 * Reads JSON-RPC of any size piece by piece, and keeps only the few members that the gateway needs.
 * A list or an object that is kept but not entered comes out empty.
 */
export class MessageSummary {
  readonly #parse = jsonParser(PARSING);
  readonly #root: unknown[] = [];
  /** The lists and objects that are open. One that is skipped is undefined. */
  #open: (Container | undefined)[] = [this.#root];
  #key = '';
  #isEmpty = true;
  /** About how many bytes it holds. */
  size = 0;
  /** Why the text was not read to its end. */
  fault: 'malformed' | 'too large' | undefined;

  /** None unless the text was whole JSON. */
  get messages(): JsonObject[] {
    return this.#open.length === 1 ? this.#root.flat().filter(isJsonObject) : [];
  }

  /** There was text, and it gave no message. */
  get isUnreadable(): boolean {
    return !this.#isEmpty && !this.messages.length;
  }

  feed(text: string): void {
    if (this.fault) return;
    this.#isEmpty &&= !text.trim();
    try {
      const tokens = this.#parse(text);
      if (typeof tokens === 'object') for (const token of tokens.values) this.#take(token);
      if (this.size > MAX_SIZE) this.stop('too large');
    } catch (error) {
      this.stop(error instanceof RangeError ? 'too large' : 'malformed');
    }
  }

  stop(fault: NonNullable<MessageSummary['fault']>): void {
    this.fault = fault;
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

  /** Sets the current member, if it is one of those that are kept. */
  #keep(valueFrom: (earlier: unknown) => unknown, size = OVERHEAD): void {
    const parent = this.#open.at(-1);
    if (!isJsonObject(parent) || !KEPT.has(this.#key)) return;
    parent[this.#key] = valueFrom(parent[this.#key]);
    this.size += size;
  }
}
