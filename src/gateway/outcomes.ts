import { Failure } from '../core/failure.js';
import { isJsonObject, type JsonObject } from '../core/json.js';
import type { Message, RequestId } from './messages.js';

/** `outcome` is what went wrong, or else what happened. */
type Report = (tool: string, outcome: Failure | string) => void;

const ANSWERED = 'the tool answered';
const ELSEWHERE =
  'the MCP server accepted the call; its answer comes by another stream, so its outcome is not recorded';

function unknownOutcome(): Failure {
  return new Failure('upstream_response_invalid', 'the answer was passed on unread, so the outcome is unknown', {
    hint: 'it is not JSON, is nested too deeply, has an id or a requestState over 1 MiB, or POSTERN_BODY_MEMORY had no room for it',
  });
}

/** An error's own text is left out, since it may quote the arguments. */
function outcomeOf({ error, result }: JsonObject): Failure | string {
  if (isJsonObject(error))
    return new Failure(
      'tool_error',
      `the MCP server answered with ${typeof error.code === 'number' ? `the error ${error.code}` : 'an error'}`,
    );
  if (!isJsonObject(result)) return ANSWERED;
  if (result.isError === true) return new Failure('tool_error', 'the tool reported an error');
  if (result.resultType === 'task' || isJsonObject(result.task))
    return 'the tool started a task; its outcome is not recorded';
  return result.resultType === 'input_required' ? 'the tool asked for input' : ANSWERED;
}

/** Learns from an answer's messages which requests it has answered, and how each tool call went. */
export class Outcomes {
  /** True if the upstream's last message was a request to the client, which a person may have to answer. */
  isAsking = false;
  isResumable = false;
  /** True if a message was forwarded that the gateway could not parse. */
  hasUnparsedMessage = false;
  readonly #report: Report;
  #waiting: Message[];

  constructor(messages: Message[], report: Report) {
    this.#report = report;
    this.#waiting = messages.filter(({ id, method }) => id !== undefined || method === 'tools/call');
  }

  /** The requests that the client must be told have failed. A stream that was only quiet, it can resume. */
  strandedBy({ reason }: Failure): RequestId[] {
    return this.isResumable && reason === 'upstream_timeout' ? [] : this.#waiting.flatMap(({ id }) => id ?? []);
  }

  /** An event with an id has gone out, from which the client can resume. */
  noteEventId(): void {
    this.isResumable ||= this.#waiting.length > 0;
  }

  take(message: JsonObject): void {
    this.isAsking = message.method !== undefined && message.id !== undefined;
    if (message.method === undefined && message.id !== undefined)
      this.#settle(({ id }) => id === message.id, outcomeOf(message));
  }

  /** The answer has come to its end, with this status. */
  end(status: number): void {
    if (!this.#waiting.length) return;
    if (status >= 400) this.fail(new Failure('upstream_error', `the MCP server answered ${status}`));
    else if (this.hasUnparsedMessage) this.fail(unknownOutcome());
    else if (this.isResumable || status === 202) this.#settle(() => true, ELSEWHERE);
    else this.fail(new Failure('call_cancelled', 'the answer ended before the tool had answered'));
  }

  fail(failure: Failure): void {
    // 499 is the client's own leaving.
    const goesOn = this.isResumable && (failure.status === 499 || failure.reason === 'upstream_timeout');
    this.#settle(() => true, goesOn ? ELSEWHERE : failure);
  }

  cancel(ids: RequestId[]): void {
    this.#settle(
      ({ id }) => id !== undefined && ids.includes(id),
      new Failure('call_cancelled', 'the client cancelled the call'),
    );
  }

  #settle(matches: (message: Message) => boolean, outcome: Failure | string): void {
    for (const { method, name = '' } of this.#waiting.filter(matches))
      if (method === 'tools/call') this.#report(name, outcome);
    this.#waiting = this.#waiting.filter((message) => !matches(message));
  }
}
