import { invalidUpstreamResponse } from './upstream-errors.js';

const MAX_ID_LENGTH = 4096;
const LINE = /([^\r\n]*)(\r\n|\r|\n|$)/y;

/** A part of an event stream. The `text` of all fragments together is the whole stream. */
export interface Fragment {
  /** `id` is a whole line, and `end` is the blank line after an event. Other lines may span several fragments. */
  kind: 'data' | 'id' | 'end' | 'other';
  text: string;
  /** For `data` and `id`: the text without the field name. Data keeps its line breaks. */
  value: string;
}

/** Splits server-sent events as they arrive. An ordinary parser would buffer each whole event, however large. */
export class EventSplitter {
  /** The start of the current line. It is buffered until the field name is known, or until an id line ends. */
  #start = '';
  /** The kind of the current line, once a fragment of that line has been yielded. */
  #kind: 'data' | 'other' | undefined;
  #isAfterReturn = false;

  *split(text: string): Generator<Fragment> {
    if (!text) return;
    let at = Number(this.#isAfterReturn && text.startsWith('\n'));
    if (at) yield { kind: 'other', text: '\n', value: '' };
    this.#isAfterReturn = text.endsWith('\r');
    while (at < text.length) {
      LINE.lastIndex = at;
      const [whole = '', content = '', lineBreak = ''] = LINE.exec(text) ?? [];
      at += whole.length;
      const fragment = this.#kind ? { kind: this.#kind, text: whole, value: whole } : this.#begin(content, lineBreak);
      if (lineBreak) this.#kind = undefined;
      if (fragment) yield fragment;
    }
  }

  #begin(content: string, lineBreak: string): Fragment | undefined {
    const line = this.#start + content;
    const isId = line.startsWith('id:');
    if (isId && line.length > MAX_ID_LENGTH)
      throw invalidUpstreamResponse(`it sent an event id of more than ${MAX_ID_LENGTH} characters`);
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
