import { Failure, isJsonObject, type JsonObject } from '../core/index.js';
import type { Message, RequestId } from './messages.js';

/** `outcome` is a failure, or else a message that describes the result. */
type Report = (tool: string, outcome: Failure | string) => void;

const ANSWERED = 'the tool answered';
const ANSWERED_ON_OTHER_STREAM =
  'the MCP server accepted the call; its answer comes by another stream, so its outcome is not recorded';

function unknownOutcome(): Failure {
  return new Failure('upstream_response_invalid', 'the answer was passed on unread, so the outcome is unknown', {
    hint: 'it is not JSON, is nested too deeply, has an id or a requestState over 1 MiB, or POSTERN_BODY_MEMORY had no room for it',
  });
}

/** The error's message is left out, because the message may quote the tool's arguments. */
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

/** Tracks which requests the upstream has answered, and reports the outcome of each tool call. */
export class Outcomes {
  /** True if the upstream's last message was a request to the client, which a person may have to answer. */
  awaitsClientInput = false;
  isResumable = false;
  /** True if a message was forwarded that the gateway could not parse. */
  hasUnparsedMessage = false;
  readonly #report: Report;
  #waiting: Message[];

  constructor(messages: Message[], report: Report) {
    this.#report = report;
    this.#waiting = messages.filter(({ id, method }) => id !== undefined || method === 'tools/call');
  }

  /** The requests that need an error response. After a timeout there are none if the client can resume. */
  unansweredIds({ reason }: Failure): RequestId[] {
    return this.isResumable && reason === 'upstream_timeout' ? [] : this.#waiting.flatMap(({ id }) => id ?? []);
  }

  /** Called when an event with an id was sent, because the client can resume from that event. */
  noteEventId(): void {
    this.isResumable ||= this.#waiting.length > 0;
  }

  observe(message: JsonObject): void {
    this.awaitsClientInput = message.method !== undefined && message.id !== undefined;
    if (message.method === undefined && message.id !== undefined)
      this.#settle(({ id }) => id === message.id, outcomeOf(message));
  }

  /** Called when the upstream's response has ended. */
  end(status: number): void {
    if (!this.#waiting.length) return;
    if (status >= 400) this.fail(new Failure('upstream_error', `the MCP server answered ${status}`));
    else if (this.hasUnparsedMessage) this.fail(unknownOutcome());
    else if (this.isResumable || status === 202) this.#settle(() => true, ANSWERED_ON_OTHER_STREAM);
    else this.fail(new Failure('call_cancelled', 'the answer ended before the tool had answered'));
  }

  fail(failure: Failure): void {
    // 499 means that the client disconnected.
    const canResume = this.isResumable && (failure.status === 499 || failure.reason === 'upstream_timeout');
    this.#settle(() => true, canResume ? ANSWERED_ON_OTHER_STREAM : failure);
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
