import { type Holding, overloaded } from '../http/body-memory.js';
import type { JsonObject } from '../http/input.js';
import { intakeOf } from '../http/intake.js';
import type { Keyring } from '../store/keyring.js';
import type { Call } from './call.js';
import { EventSplitter, type Piece } from './event-stream.js';
import { MessageSummary } from './message-summary.js';
import { bindId } from './sessions.js';
import { isAboutOthersTask, isTaskList, mayShowOthersTasks, ownTasksIn } from './task-filter.js';
import type { UpstreamIds } from './upstream-ids.js';
import { unusableAnswer } from './upstreams.js';

/** So little is not counted as memory, and so an ordinary answer is read even when there is no room left. */
const FREE_BYTES = 4096;

/**
 * Turns an answer's bytes into what the caller is sent, and reads each message on the way. A message passes as it comes,
 * unless it may show another user's task. Then it is held until it is whole, and has been checked.
 */
export class AnswerReader {
  readonly #keyring: Keyring;
  readonly #call: Call;
  readonly #ids: UpstreamIds;
  readonly #holding: Holding;
  readonly #decoder = new TextDecoder();
  /** Absent if the answer is no event stream. */
  readonly #events: EventSplitter | undefined;
  readonly #holdsMessages: boolean;
  #summary = new MessageSummary();
  /** Of the message that is held: its text, its JSON, and the line with its event id. */
  #held = { text: '', json: '', idLine: '' };

  constructor(keyring: Keyring, call: Call, ids: UpstreamIds, isEventStream: boolean, status: number) {
    this.#keyring = keyring;
    this.#call = call;
    this.#ids = ids;
    this.#holding = intakeOf(call.ctx).holding;
    this.#events = isEventStream ? new EventSplitter() : undefined;
    this.#holdsMessages = mayShowOthersTasks(call) && (isEventStream || (call.posted !== undefined && status < 400));
  }

  read(chunk: Buffer): Promise<Buffer> {
    return this.#pass(this.#call.mask.chunk(chunk));
  }

  /** The rest of what the caller is sent. An event that never ended is no message, so a held one is dropped. */
  async end(): Promise<Buffer> {
    const rest = await this.#pass(this.#call.mask.rest());
    if (this.#events) return rest;
    if (this.#holdsMessages && this.#summary.isUnreadable)
      throw unusableAnswer('its answer is not JSON-RPC, and so could not be checked for the tasks of other users');
    const { json } = this.#held;
    return Buffer.concat([rest, Buffer.from((await this.#endMessage()) ?? json)]);
  }

  async #pass(bytes: Buffer): Promise<Buffer> {
    const text = this.#decoder.decode(bytes, { stream: true });
    let output = '';
    if (!this.#events) this.#take({ kind: 'data', text, value: text });
    for (const piece of this.#events?.split(text) ?? [])
      output += piece.kind === 'end' ? await this.#endEvent(piece) : this.#take(piece);
    this.#countMemory();
    return this.#events || this.#holdsMessages ? Buffer.from(output) : bytes;
  }

  /** Returns what can be sent at once. */
  #take({ kind, text, value }: Piece): string {
    const line = kind === 'id' && value ? this.#boundIdLine(text, value) : text;
    if (kind === 'data') this.#summary.feed(value);
    if (kind === 'id') this.#held.idLine = value && line;
    if (!this.#holdsMessages || (kind === 'other' && !this.#held.text)) return line;
    this.#held.text += line;
    if (kind === 'data') this.#held.json += value;
    return '';
  }

  #boundIdLine(line: string, id: string): string {
    const bound = bindId(this.#keyring, 'event', this.#call.sessionOwner, id);
    return `id: ${bound}${line.slice(line.search(/[\r\n]/))}`;
  }

  async #endEvent(blankLine: Piece): Promise<string> {
    const { text, idLine } = this.#held;
    if (idLine) this.#call.outcomes.noteEventId();
    const json = await this.#endMessage();
    if (json === undefined) return text + blankLine.text;
    return json ? `${idLine}data: ${json}\n\n` : `${idLine}\n`;
  }

  /** Returns the JSON to send in place of the message, which is empty to drop it. Undefined leaves it as it is. */
  async #endMessage(): Promise<string | undefined> {
    const [{ messages, fault, isUnreadable }, { json }] = [this.#summary, this.#held];
    this.#summary = new MessageSummary();
    this.#held = { text: '', json: '', idLine: '' };
    if (this.#holdsMessages && (fault === 'too large' || (await this.#isForAnother(messages)))) return '';
    if (isUnreadable) this.#call.outcomes.noteUnread();
    for (const message of messages) {
      await this.#ids.record(message);
      this.#call.outcomes.take(message);
    }
    const isList = this.#holdsMessages && messages.some(isTaskList);
    return isList ? ownTasksIn(this.#keyring, this.#call, this.#ids, json) : undefined;
  }

  async #isForAnother(messages: JsonObject[]): Promise<boolean> {
    for (const message of messages) if (await isAboutOthersTask(this.#call, this.#ids, message)) return true;
    return false;
  }

  #countMemory(): void {
    const size = this.#held.text.length + this.#summary.size;
    if (size <= this.#holding.most && this.#holding.resize(size > FREE_BYTES ? size : 0)) return;
    if (this.#holdsMessages) throw overloaded('memory for bodies', 'POSTERN_BODY_MEMORY');
    this.#summary.stop('too large');
  }
}
