import { bodyLimitsOf, type MemoryReservation, overloaded } from '../platform/http/index.js';
import type { Call } from './call.js';
import { EventSplitter, type Fragment } from './event-stream.js';
import { MessageSummary } from './message-summary.js';
import { signId } from './signed-ids.js';
import { filterTaskList, isTaskList, mayShowOthersTasks, mentionsOthersTask } from './task-filter.js';
import type { UpstreamResponse } from './tolerance/response.js';
import { filterToolLists, hasTools, looksLikeToolList, mayListHiddenTools } from './tool-filter.js';
import { invalidUpstreamResponse } from './upstream-errors.js';
import type { UpstreamIds } from './upstream-ids.js';

/** Up to this size nothing is reserved, so that an ordinary response is read even when the body memory is full. */
const UNRESERVED_BYTES = 4096;
const NO_BYTES = Buffer.alloc(0);
/** A larger event is forwarded in parts, unless the event must be checked first. */
const MAX_BUFFERED_EVENT = 1024 * 1024;

/**
 * Turns an upstream response into the bytes for the caller, and inspects each message. An event is buffered until it is
 * complete, so that a broken event can be dropped. Other users' tasks and hidden tools are removed.
 */
export class ResponseReader {
  readonly #call: Call;
  readonly #ids: UpstreamIds;
  readonly #reservation: MemoryReservation;
  readonly #decoder = new TextDecoder();
  /** Undefined if the response is not an event stream. */
  readonly #events: EventSplitter | undefined;
  readonly #checksTasks: boolean;
  /** Each message is buffered until it is complete, because it may have to be changed. */
  readonly #checksMessages: boolean;
  readonly #decoderWindow: number;
  #bytesRead = 0;
  #summary = new MessageSummary();
  /** The current message: its unsent text, its JSON (only if messages are checked), and its event id line. */
  #buffered = { text: '', json: '', idLine: '', hasData: false };
  #isPartlySent = false;

  constructor(call: Call, ids: UpstreamIds, response: UpstreamResponse) {
    const { isEventStream, status, decoderWindow = 0 } = response;
    this.#call = call;
    this.#ids = ids;
    this.#reservation = bodyLimitsOf(call.ctx).reservation;
    this.#events = isEventStream ? new EventSplitter() : undefined;
    const hasMessages = isEventStream || (call.posted !== undefined && status < 400);
    this.#checksTasks = hasMessages && mayShowOthersTasks(call);
    this.#checksMessages = this.#checksTasks || (hasMessages && mayListHiddenTools(call));
    this.#decoderWindow = decoderWindow;
  }

  /** True if the gateway can write its own event or comment now, without corrupting an upstream event. */
  get isBetweenEvents(): boolean {
    return this.#events !== undefined && !this.#isPartlySent;
  }

  async read(chunk: Buffer): Promise<Buffer> {
    this.#bytesRead += chunk.length;
    const bytes = this.#call.mask.chunk(chunk);
    const output = (await this.#process(this.#decoder.decode(bytes, { stream: true }))) + this.#fitInMemory();
    return this.#isRewritten ? Buffer.from(output) : bytes;
  }

  /** Returns the last bytes for the caller. `chunk` is the end of the body, if `read` has not had it. */
  async end(chunk: Buffer = NO_BYTES): Promise<Buffer> {
    const bytes = this.#call.mask.chunk(chunk, true);
    const output = await this.#process(this.#decoder.decode(bytes));
    const { text, json, hasData } = this.#buffered;
    if (this.#events && hasData) throw invalidUpstreamResponse('its stream ended in the middle of an event');
    if (this.#events) return Buffer.from(output + text);
    const replacement = await this.#endMessage();
    return this.#checksMessages ? Buffer.from(replacement ?? json) : bytes;
  }

  /** If false, the upstream's bytes pass as they are, apart from secrets. */
  get #isRewritten(): boolean {
    return this.#events !== undefined || this.#checksMessages;
  }

  async #process(text: string): Promise<string> {
    let output = '';
    if (!this.#events) this.#addData(text);
    for (const fragment of this.#events?.split(text) ?? [])
      output += fragment.kind === 'end' ? await this.#endEvent(fragment) : this.#addFragment(fragment);
    return output;
  }

  #addData(json: string): void {
    this.#summary.feed(json);
    this.#buffered.hasData = true;
    if (this.#checksMessages) this.#buffered.json += json;
  }

  /** Returns what can be sent at once. */
  #addFragment({ kind, text, value }: Fragment): string {
    const line = kind === 'id' && value ? this.#signedIdLine(text, value) : text;
    if (kind === 'data') this.#addData(value);
    if (kind === 'id') this.#buffered.idLine = value && line;
    // A lone line feed completes a CRLF whose CR was already sent.
    if (this.#isPartlySent || (text === '\n' && !this.#buffered.text)) return line;
    this.#buffered.text += line;
    return '';
  }

  #signedIdLine(line: string, id: string): string {
    return `id: ${signId(this.#call, 'event', id)}${line.slice(line.search(/[\r\n]/))}`;
  }

  async #endEvent(blankLine: Fragment): Promise<string> {
    const { text, idLine } = this.#buffered;
    this.#isPartlySent = false;
    if (idLine) this.#call.outcomes.noteEventId();
    const json = await this.#endMessage();
    if (json === undefined) return text + blankLine.text;
    return json ? `${idLine}event: message\ndata: ${json.replace(/[\r\n]/g, ' ').trim()}\n\n` : `${idLine}\n`;
  }

  /** Returns JSON to replace the message, an empty string to drop the message, or undefined to keep it. */
  async #endMessage(): Promise<string | undefined> {
    const { messages, isUnreadable } = this.#summary.end();
    const [{ fault }, { json }] = [this.#summary, this.#buffered];
    if (this.#checksMessages && isUnreadable && (!this.#events || looksLikeToolList(this.#call, json)))
      throw invalidUpstreamResponse(
        'its answer is not JSON-RPC, and so could not be checked for what this user must not see',
      );
    this.#summary = new MessageSummary();
    this.#buffered = { text: '', json: '', idLine: '', hasData: false };
    if (this.#checksMessages && fault === 'too large') return '';
    if (this.#checksTasks && (await mentionsOthersTask(this.#call, this.#ids, messages))) return '';
    if (isUnreadable) this.#call.outcomes.hasUnparsedMessage = true;
    for (const message of messages) {
      await this.#ids.record(message);
      this.#call.outcomes.observe(message);
    }
    if (!this.#checksMessages) return undefined;
    if (this.#checksTasks && messages.some(isTaskList)) return filterTaskList(this.#call, this.#ids, json);
    return messages.some(hasTools) ? filterToolLists(this.#call, json) : undefined;
  }

  #reserve(): boolean {
    const { text, json } = this.#buffered;
    const size = (text || json).length + this.#summary.size + Math.min(this.#bytesRead, this.#decoderWindow);
    return size <= this.#reservation.most && this.#reservation.resize(size > UNRESERVED_BYTES ? size : 0);
  }

  /** If the buffered part of an event does not fit in memory, returns that part so that it is sent now. */
  #fitInMemory(): string {
    const { text } = this.#buffered;
    if (text.length + this.#summary.size > UNRESERVED_BYTES / 2) this.#summary.compact();
    if ((this.#checksMessages || text.length <= MAX_BUFFERED_EVENT) && this.#reserve()) return '';
    if (!this.#checksMessages) {
      this.#buffered.text = '';
      this.#isPartlySent ||= text !== '';
      if (!this.#reserve()) this.#summary.stop('too large');
      if (this.#reserve()) return text;
    }
    throw overloaded('memory for bodies', 'POSTERN_BODY_MEMORY');
  }
}
