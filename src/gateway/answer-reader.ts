import { type MemoryReservation, overloaded } from '../platform/http/body-memory.js';
import { bodyLimitsOf } from '../platform/http/body-reader.js';
import type { Call } from './call.js';
import { EventSplitter, type Piece } from './event-stream.js';
import { MessageSummary } from './message-summary.js';
import { bindId } from './sessions.js';
import { isTaskList, mayShowOthersTasks, mentionsOthersTask, ownTasksIn } from './task-filter.js';
import type { UpstreamAnswer } from './tolerance/answer.js';
import type { UpstreamIds } from './upstream-ids.js';
import { unusableAnswer } from './upstreams.js';

/** So little is not counted as memory, and so an ordinary answer is read even when there is no room left. */
const FREE_BYTES = 4096;
/** A larger event is passed on in parts, unless it must be checked first. */
const MAX_HELD_EVENT = 1024 * 1024;

/**
 * Turns an answer's bytes into what the caller is sent, and reads each message on the way. An event is held until it
 * is whole, so that a broken one can be dropped. A message that may show another user's task is also checked first.
 */
export class AnswerReader {
  readonly #call: Call;
  readonly #ids: UpstreamIds;
  readonly #reservation: MemoryReservation;
  readonly #decoder = new TextDecoder();
  /** Absent if the answer is no event stream. */
  readonly #events: EventSplitter | undefined;
  readonly #checksMessages: boolean;
  readonly #decoderWindow: number;
  #bytesRead = 0;
  #summary = new MessageSummary();
  /** Of the current message: its text that is not sent yet, its JSON if it is to be checked, and the line with its event id. */
  #held = { text: '', json: '', idLine: '', hasData: false };
  #isPartlySent = false;

  constructor(call: Call, ids: UpstreamIds, answer: UpstreamAnswer) {
    const { isEventStream, status, decoderWindow = 0 } = answer;
    this.#call = call;
    this.#ids = ids;
    this.#reservation = bodyLimitsOf(call.ctx).reservation;
    this.#events = isEventStream ? new EventSplitter() : undefined;
    this.#checksMessages = mayShowOthersTasks(call) && (isEventStream || (call.posted !== undefined && status < 400));
    this.#decoderWindow = decoderWindow;
  }

  /** Whether the gateway can now add an event or a comment of its own to what was sent. */
  get isBetweenEvents(): boolean {
    return this.#events !== undefined && !this.#isPartlySent;
  }

  read(chunk: Buffer): Promise<Buffer> {
    this.#bytesRead += chunk.length;
    return this.#pass(this.#call.mask.chunk(chunk));
  }

  /** The rest of what the caller is sent. */
  async end(): Promise<Buffer> {
    const rest = await this.#pass(this.#call.mask.rest());
    if (this.#events && this.#held.hasData) throw unusableAnswer('its stream ended in the middle of an event');
    if (this.#events) return Buffer.concat([rest, Buffer.from(this.#held.text)]);
    if (this.#checksMessages && this.#summary.isUnreadable)
      throw unusableAnswer('its answer is not JSON-RPC, and so could not be checked for the tasks of other users');
    const { json } = this.#held;
    return Buffer.concat([rest, Buffer.from((await this.#endMessage()) ?? json)]);
  }

  async #pass(bytes: Buffer): Promise<Buffer> {
    const text = this.#decoder.decode(bytes, { stream: true });
    let output = '';
    if (!this.#events) this.#takeData(text);
    for (const piece of this.#events?.split(text) ?? [])
      output += piece.kind === 'end' ? await this.#endEvent(piece) : this.#take(piece);
    output += this.#fitInMemory();
    return this.#events || this.#checksMessages ? Buffer.from(output) : bytes;
  }

  #takeData(json: string): void {
    this.#summary.feed(json);
    this.#held.hasData = true;
    if (this.#checksMessages) this.#held.json += json;
  }

  /** Returns what can be sent at once. */
  #take({ kind, text, value }: Piece): string {
    const line = kind === 'id' && value ? this.#boundIdLine(text, value) : text;
    if (kind === 'data') this.#takeData(value);
    if (kind === 'id') this.#held.idLine = value && line;
    // A line feed by itself completes a CRLF that has gone out.
    if (this.#isPartlySent || (text === '\n' && !this.#held.text)) return line;
    this.#held.text += line;
    return '';
  }

  #boundIdLine(line: string, id: string): string {
    return `id: ${bindId(this.#call, 'event', id)}${line.slice(line.search(/[\r\n]/))}`;
  }

  async #endEvent(blankLine: Piece): Promise<string> {
    const { text, idLine } = this.#held;
    this.#isPartlySent = false;
    if (idLine) this.#call.outcomes.noteEventId();
    const json = await this.#endMessage();
    if (json === undefined) return text + blankLine.text;
    return json ? `${idLine}data: ${json}\n\n` : `${idLine}\n`;
  }

  /** Returns the JSON to send in place of the message, which is empty to drop it. Undefined leaves it as it is. */
  async #endMessage(): Promise<string | undefined> {
    const [{ messages, fault, isUnreadable }, { json }] = [this.#summary, this.#held];
    this.#summary = new MessageSummary();
    this.#held = { text: '', json: '', idLine: '', hasData: false };
    if (this.#checksMessages && (fault === 'too large' || (await mentionsOthersTask(this.#call, this.#ids, messages))))
      return '';
    if (isUnreadable) this.#call.outcomes.hasUnparsedMessage = true;
    for (const message of messages) {
      await this.#ids.record(message);
      this.#call.outcomes.take(message);
    }
    const isList = this.#checksMessages && messages.some(isTaskList);
    return isList ? ownTasksIn(this.#call, this.#ids, json) : undefined;
  }

  #reserve(): boolean {
    const { text, json } = this.#held;
    const size = (text || json).length + this.#summary.size + Math.min(this.#bytesRead, this.#decoderWindow);
    return size <= this.#reservation.most && this.#reservation.resize(size > FREE_BYTES ? size : 0);
  }

  /** Returns the start of an event that there is no room to hold. */
  #fitInMemory(): string {
    const { text } = this.#held;
    if ((this.#checksMessages || text.length <= MAX_HELD_EVENT) && this.#reserve()) return '';
    if (!this.#checksMessages) {
      this.#held.text = '';
      this.#isPartlySent ||= text !== '';
      if (!this.#reserve()) this.#summary.stop('too large');
      if (this.#reserve()) return text;
    }
    throw overloaded('memory for bodies', 'POSTERN_BODY_MEMORY');
  }
}
