import { isJsonObject, type JsonObject } from '../http/input.js';
import { RELATED_TASK } from './messages.js';

/** The objects that are entered, and the members that are kept. All else is skipped without being held. */
const ENTERED = new Set(['result', 'error', 'params', 'task', '_meta', RELATED_TASK]);
const KEPT = new Set(['id', 'method', 'code', 'isError', 'resultType', 'requestState', 'taskId', 'tasks']);
const MAX_KEY_LENGTH = 300;
const MAX_SIZE = 1024 * 1024;
/** What an object or a member counts for, beside its text. */
const OVERHEAD = 32;

const TOKEN = /["{}[\]:,]|[^\s"{}[\]:,]+/g;
const TOKEN_WHILE_SKIPPING = /["{}[\]]/g;
// Bounded, since the engine keeps a note for each repetition.
const STRING_PART = /[^"\\]*(?:\\.[^"\\]*){0,1000}/sy;

interface Level {
  container: JsonObject | unknown[];
  /** Undefined while an object's next key is awaited. */
  key?: string;
}

/**
 * Reads JSON-RPC of any size piece by piece, and keeps only the few members that the gateway needs. A kept list or
 * object that is not entered comes out empty. Streaming parsers hold each string whole, and one string can be most of an answer.
 */
export class MessageSummary {
  readonly #root: unknown[] = [];
  readonly #levels: Level[] = [{ container: this.#root }];
  /** How many skipped lists and objects are open. */
  #skipped = 0;
  #isInString = false;
  #isAfterBackslash = false;
  /** The key or value that is being read, if it is wanted. */
  #token: string | undefined;
  #kept = 0;
  #fault: 'malformed' | 'too large' | undefined;

  /** About how many bytes it holds. */
  get size(): number {
    return this.#fault ? 0 : this.#kept + (this.#token?.length ?? 0);
  }

  get isTooLarge(): boolean {
    return this.#fault === 'too large';
  }

  /** None unless the text was whole JSON. */
  get messages(): JsonObject[] {
    return this.#fault || this.#levels.length > 1 || this.#skipped ? [] : this.#root.flat().filter(isJsonObject);
  }

  feed(text: string): void {
    try {
      for (let at = 0; at < text.length && !this.#fault; ) {
        at = this.#isInString ? this.#readString(text, at) : this.#readToken(text, at);
        if (this.size > MAX_SIZE) this.giveUp();
      }
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      this.#stop('malformed');
    }
  }

  giveUp(): void {
    this.#stop('too large');
  }

  #stop(fault: 'malformed' | 'too large'): void {
    this.#fault = fault;
    this.#root.length = 0;
    this.#levels.length = 1;
    this.#token = undefined;
  }

  get #level(): Level {
    return this.#levels.at(-1) as Level;
  }

  get #awaitsKey(): boolean {
    return !Array.isArray(this.#level.container) && this.#level.key === undefined;
  }

  get #keepsValue(): boolean {
    return KEPT.has(this.#level.key ?? '');
  }

  #readString(text: string, start: number): number {
    STRING_PART.lastIndex = start + Number(this.#isAfterBackslash);
    STRING_PART.test(text);
    let end = STRING_PART.lastIndex;
    this.#isInString = text[end] !== '"';
    this.#isAfterBackslash = this.#isInString && end === text.length - 1;
    if (!this.#isInString || this.#isAfterBackslash) end++;
    if (this.#token === undefined) return end;
    this.#token += text.slice(start, end);
    if (this.#awaitsKey && this.#token.length > MAX_KEY_LENGTH) [this.#level.key, this.#token] = ['', undefined];
    else if (!this.#isInString) this.#endToken();
    return end;
  }

  #readToken(text: string, start: number): number {
    const pattern = this.#skipped ? TOKEN_WHILE_SKIPPING : TOKEN;
    pattern.lastIndex = start;
    const [token] = pattern.exec(text) ?? [];
    if (token === undefined) return text.length;
    if (token === '"') {
      this.#isInString = true;
      this.#token = !this.#skipped && (this.#awaitsKey || this.#keepsValue) ? token : undefined;
    } else if (token === '{' || token === '[') this.#open(token === '{' ? {} : []);
    else if (token === '}' || token === ']') this.#close();
    else if (token === ',') this.#endMember();
    // A number or a word may go on in the next piece.
    else if (token !== ':' && this.#keepsValue) this.#token = (this.#token ?? '') + token;
    return pattern.lastIndex;
  }

  #open(container: JsonObject | unknown[]): void {
    const { key } = this.#level;
    const isMessageOrBatch = key === undefined && (this.#levels.length === 1 || !Array.isArray(container));
    const isEntered = !this.#skipped && (isMessageOrBatch || (ENTERED.has(key ?? '') && !Array.isArray(container)));
    if (isEntered || (!this.#skipped && this.#keepsValue)) this.#store(container);
    if (isEntered) this.#levels.push({ container });
    else this.#skipped++;
  }

  #close(): void {
    if (this.#skipped) this.#skipped--;
    else if (this.#levels.length === 1) this.#stop('malformed');
    else {
      this.#endMember();
      this.#levels.pop();
    }
  }

  #endMember(): void {
    this.#endToken();
    this.#level.key = undefined;
  }

  #endToken(): void {
    if (this.#token === undefined) return;
    const value = JSON.parse(this.#token);
    if (this.#awaitsKey) this.#level.key = value;
    else this.#store(value);
    this.#token = undefined;
  }

  #store(value: unknown): void {
    const { container, key = '' } = this.#level;
    this.#kept += OVERHEAD + (this.#token?.length ?? 0);
    if (Array.isArray(container)) container.push(value);
    else container[key] = value;
  }
}
