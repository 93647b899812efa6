import { createParser } from 'eventsource-parser';
import { jsonOf } from '../http/bodies.js';
import type { Holding } from '../http/body-memory.js';
import { Failure } from '../http/failure.js';
import { isJsonObject, type JsonObject } from '../http/input.js';
import type { Message, RequestId } from './messages.js';

/** Of one answer. A longer one, or one for which there is no memory, is passed on unread, and taken for a result. */
const MAX_READ = 1024 * 1024;

/** `outcome` is what went wrong, or else what happened. */
type Report = (tool: string, outcome: Failure | string) => void;

const ANSWERED = 'the tool answered';
const ELSEWHERE = 'the call was taken; its answer comes by another stream';

/** An error's own text is left out, since it may quote the arguments. */
function outcomeOf({ error, result }: JsonObject): Failure | string {
  if (isJsonObject(error))
    return new Failure(
      'tool_error',
      `the MCP server answered with ${typeof error.code === 'number' ? `the error ${error.code}` : 'an error'}`,
    );
  if (!isJsonObject(result)) return ANSWERED;
  if (result.isError === true) return new Failure('tool_error', 'the tool reported an error');
  return result.resultType === 'input_required' ? 'the tool asked for input' : ANSWERED;
}

/** Reads an answer as it passes, to learn which requests it has answered, and how each tool call went. */
export class Outcomes {
  readonly #report: Report;
  #waiting: Message[];
  #feed: (chunk: Buffer) => void = () => undefined;
  #whole: Buffer[] = [];
  #isUnread = false;
  #isResumable = false;
  #isAsking = false;

  constructor(messages: Message[], report: Report) {
    this.#report = report;
    this.#waiting = messages.filter(({ id, method }) => id !== undefined || method === 'tools/call');
  }

  /** Whether the upstream's last word was a question to the client, which a person may have to answer. */
  get isAsking(): boolean {
    return this.#isAsking;
  }

  /** The requests that the client must be told have failed. A stream that was only quiet, it can resume. */
  strandedBy({ reason }: Failure): RequestId[] {
    return this.#isResumable && reason === 'upstream_timeout' ? [] : this.#waiting.flatMap(({ id }) => id ?? []);
  }

  get isResumable(): boolean {
    return this.#isResumable;
  }

  begin(isEventStream: boolean, holding: Holding): void {
    if (!this.#waiting.length) return;
    this.#feed = isEventStream ? this.#eventReader(holding) : this.#wholeReader(holding);
  }

  read(chunk: Buffer): void {
    if (!this.#isUnread && this.#waiting.length) this.#feed(chunk);
  }

  /** The answer has come to its end, with this status. */
  end(status: number): void {
    if (!this.#isUnread) this.#take(jsonOf(Buffer.concat(this.#whole)));
    if (!this.#waiting.length) return;
    if (status >= 400) this.fail(new Failure('upstream_error', `the MCP server answered ${status}`));
    else if (this.#isUnread) this.#settle(() => true, ANSWERED);
    else if (this.#isResumable || status === 202) this.#settle(() => true, ELSEWHERE);
    else this.fail(new Failure('call_cancelled', 'the answer ended before the tool had answered'));
  }

  fail(failure: Failure): void {
    // 499 is the client's own leaving.
    const goesOn = this.#isResumable && (failure.status === 499 || failure.reason === 'upstream_timeout');
    this.#settle(() => true, goesOn ? ELSEWHERE : failure);
  }

  cancel(ids: RequestId[]): void {
    this.#settle(
      ({ id }) => id !== undefined && ids.includes(id),
      new Failure('call_cancelled', 'the client cancelled the call'),
    );
  }

  #wholeReader(holding: Holding): (chunk: Buffer) => void {
    let size = 0;
    return (chunk) => {
      size += chunk.length;
      this.#isUnread = size > MAX_READ || !holding.resize(size);
      if (this.#isUnread) this.#whole = [];
      else this.#whole.push(chunk);
      if (this.#isUnread) holding.resize(0);
    };
  }

  #eventReader(holding: Holding): (chunk: Buffer) => void {
    let sinceEvent = 0;
    const decoder = new TextDecoder();
    const parser = createParser({
      maxBufferSize: MAX_READ,
      onEvent: ({ id, data }) => {
        sinceEvent = 0;
        this.#isResumable ||= Boolean(id);
        this.#take(jsonOf(Buffer.from(data)));
      },
      onComment: () => {
        sinceEvent = 0;
      },
      onError: ({ type }) => {
        this.#isUnread ||= type === 'max-buffer-size-exceeded';
      },
    });
    return (chunk) => {
      sinceEvent += chunk.length;
      parser.feed(decoder.decode(chunk, { stream: true }));
      this.#isUnread ||= !holding.resize(sinceEvent);
      if (!this.#isUnread) return;
      parser.reset();
      holding.resize(0);
    };
  }

  #take(json: unknown): void {
    for (const answer of [json].flat()) {
      if (!isJsonObject(answer)) continue;
      this.#isAsking = answer.method !== undefined && answer.id !== undefined;
      if (answer.method === undefined && answer.id !== undefined)
        this.#settle(({ id }) => id === answer.id, outcomeOf(answer));
    }
  }

  #settle(matches: (message: Message) => boolean, outcome: Failure | string): void {
    for (const { method, name = '' } of this.#waiting.filter(matches))
      if (method === 'tools/call') this.#report(name, outcome);
    this.#waiting = this.#waiting.filter((message) => !matches(message));
  }
}
