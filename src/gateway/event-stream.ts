import { unusableAnswer } from './upstreams.js';

const MAX_ID_LENGTH = 4096;
const LINE = /([^\r\n]*)(\r\n|\r|\n|$)/y;

/** A stretch of a stream. Joined, the `text` of all pieces is the stream. */
export interface Piece {
  /** `id` is a whole line, and `end` the blank line after an event. Other lines may come in several pieces. */
  kind: 'data' | 'id' | 'end' | 'other';
  text: string;
  /** Of `data` and `id`: the text without the field's name. The data keeps its line breaks. */
  value: string;
}

/** Splits server-sent events into pieces as they come. A parser would hold each event whole, however large. */
export class EventSplitter {
  /** The start of a line, while it is not known which field it is, or while it is an id. */
  #start = '';
  /** What the line is, once a piece of it has gone out. */
  #kind: 'data' | 'other' | undefined;
  #isAfterReturn = false;

  *split(text: string): Generator<Piece> {
    if (!text) return;
    let at = Number(this.#isAfterReturn && text.startsWith('\n'));
    if (at) yield { kind: 'other', text: '\n', value: '' };
    this.#isAfterReturn = text.endsWith('\r');
    while (at < text.length) {
      LINE.lastIndex = at;
      const [whole = '', content = '', lineBreak = ''] = LINE.exec(text) ?? [];
      at += whole.length;
      const piece = this.#kind ? { kind: this.#kind, text: whole, value: whole } : this.#begin(content, lineBreak);
      if (lineBreak) this.#kind = undefined;
      if (piece) yield piece;
    }
  }

  #begin(content: string, lineBreak: string): Piece | undefined {
    const line = this.#start + content;
    const isId = line.startsWith('id:');
    if (isId && line.length > MAX_ID_LENGTH)
      throw unusableAnswer(`it sent an event id of more than ${MAX_ID_LENGTH} characters`);
    const mustWait = !lineBreak && (isId || 'id:'.startsWith(line) || 'data:'.startsWith(line));
    this.#start = mustWait ? line : '';
    if (mustWait) return undefined;

    const text = line + lineBreak;
    if (!line) return { kind: 'end', text, value: '' };
    if (isId) return { kind: 'id', text, value: line.replace(/^id: ?/, '') };
    this.#kind = line.startsWith('data:') ? 'data' : 'other';
    return { kind: this.#kind, text, value: text.slice('data:'.length) };
  }
}
