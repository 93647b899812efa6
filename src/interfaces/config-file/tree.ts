import type * as Yaml from 'js-yaml';
import { excerpt, isStorable, MAX_CONFIG_BYTES, MAX_REPORTED_ISSUES } from '../../core/index.js';
import { FileError, type FileIssue } from './errors.js';
import { indentClosingBrackets, NO_BREAK, parseEvents, yaml } from './yaml-syntax.js';

// Parses YAML, and so also JSON, into values that keep their line number.

/** A scalar stays text, so that an id such as 007 or 12.50 is not changed. The schemas convert text to numbers. */
export interface Tree {
  /** For a member of an object, this is the line of its key. */
  line: number;
  value: string | null | Tree[] | Map<string, Tree>;
  /** The approximate length with every alias expanded. */
  size: number;
}

const MAX_MERGED = 1_000_000;
const NULL = /^(~|null|Null|NULL|)$/;

class Builder {
  readonly issues: FileIssue[] = [];
  readonly #yaml = yaml();
  readonly #anchors = new Map<string, Tree>();
  readonly #text: string;
  /** In reverse order, so that each event is freed once it is read. */
  readonly #events: Yaml.Event[];
  #merged = 0;
  #line = 1;
  #offset = 0;

  constructor(text: string, events: Yaml.Event[]) {
    this.#text = text;
    this.#events = events.reverse();
  }

  document(): Tree {
    if (!this.#events.pop()) return { line: 1, value: null, size: 1 };
    const tree = this.#node();
    this.#events.pop();
    if (!this.#events.length) return tree;
    const start = this.#offset + this.#text.slice(this.#offset).search(/^(---|\.\.\.)/m);
    return this.#refuse(this.#lineAt(start), 'a second document begins here; a file holds only one');
  }

  /** Offsets only grow, so the text is scanned once. An empty value has no offset. */
  #lineAt(offset: number): number {
    for (; this.#offset < offset; this.#offset++) if (this.#text[this.#offset] === '\n') this.#line++;
    return this.#line;
  }

  #isAtEnd(): boolean {
    return this.#events.at(-1)?.type === this.#yaml.EVENT_POP && Boolean(this.#events.pop());
  }

  #node(): Tree {
    const { EVENT_ALIAS, EVENT_SCALAR, EVENT_MAPPING, SCALAR_STYLE_PLAIN, getScalarValue } = this.#yaml;
    const event = this.#events.pop() as Exclude<Yaml.Event, Yaml.DocumentEvent | Yaml.PopEvent>;
    const anchor = event.anchorStart < 0 ? undefined : this.#text.slice(event.anchorStart, event.anchorEnd);
    const line = this.#lineAt(
      'start' in event ? event.start : Math.max(event.anchorStart, 'valueStart' in event ? event.valueStart : 0),
    );
    if (event.type === EVENT_ALIAS)
      return (
        this.#anchors.get(anchor ?? '') ??
        this.#refuse(line, 'no anchor above has this name; a value that begins with * needs quotes')
      );

    let value: Tree['value'] = [];
    if (event.type === EVENT_SCALAR) {
      value = getScalarValue(this.#text, event);
      if (event.style === SCALAR_STYLE_PLAIN && NULL.test(value)) value = null;
    } else if (event.type === EVENT_MAPPING) value = this.#members();
    else while (!this.#isAtEnd()) value.push(this.#node());

    if (event.tagStart >= 0 && !/^!!(str|map|seq)$/.test(this.#text.slice(event.tagStart, event.tagEnd)))
      return this.#refuse(line, 'tags are not read; a value that begins with ! needs quotes');
    if (typeof value === 'string' && !isStorable(value))
      return this.#refuse(line, 'text must not contain a NUL character or a lone surrogate');
    if (value === null && anchor) return this.#refuse(line, 'a value that begins with & needs quotes');
    const size = sizeOf(value);
    if (size > MAX_CONFIG_BYTES)
      return this.#refuse(line, 'with its aliases written out, this is larger than the limit of 16 MiB');
    // The anchor is known only from here on, so nothing can contain itself.
    if (anchor) this.#anchors.set(anchor, { line, value, size });
    return { line, value, size };
  }

  #members(): Map<string, Tree> {
    const members = new Map<string, Tree>();
    let merged: Tree[] = [];
    while (!this.#isAtEnd()) {
      const { style, valueEnd } = this.#events.at(-1) as Yaml.ScalarEvent;
      const isPlain = style === this.#yaml.SCALAR_STYLE_PLAIN;
      const { line, value: key } = this.#node();
      const member = { ...this.#node(), line };
      const earlier = typeof key === 'string' && members.get(key);
      if (typeof key !== 'string') this.#refuse(line, 'a key must be text');
      else if (isPlain && key.startsWith('\u00a0')) this.#refuse(line, NO_BREAK);
      else if (isPlain && member.value === null && !/^\s*:/.test(this.#text.slice(valueEnd, valueEnd + 80)))
        this.#refuse(line, 'a key needs a colon and a space after it');
      else if (earlier) this.#refuse(line, `${excerpt(key)} is already set, on line ${earlier.line}`);
      else if (isPlain && key === '<<') merged = merged.concat(Array.isArray(member.value) ? member.value : member);
      else members.set(key, member);
    }
    for (const { line, value } of merged) {
      if (!(value instanceof Map)) this.#refuse(line, '<< takes an object, or a list of objects');
      else if (this.#mayCopy(line, value.size))
        for (const [key, member] of value) if (!members.has(key)) members.set(key, member);
    }
    return members;
  }

  /** An alias is shared, but a merge copies, so it takes memory before any size is known. */
  #mayCopy(line: number, keys: number): boolean {
    if (this.#merged > MAX_MERGED) return false;
    this.#merged += keys;
    if (this.#merged > MAX_MERGED) this.#refuse(line, 'merges with << copy more than the limit of a million keys');
    return this.#merged <= MAX_MERGED;
  }

  #refuse(line: number, message: string): Tree {
    if (this.issues.length <= MAX_REPORTED_ISSUES) this.issues.push({ line, message });
    return { line, value: '', size: 1 };
  }
}

function sizeOf(value: Tree['value']): number {
  if (value instanceof Map) return [...value].reduce((sum, [key, { size }]) => sum + key.length + size, 1);
  return Array.isArray(value) ? value.reduce((sum, { size }) => sum + size, 1) : 1 + (value?.length ?? 0);
}

export function parseTree(name: string, typed: string): Tree {
  const text = indentClosingBrackets(typed);
  const builder = new Builder(text, parseEvents(name, text));
  const tree = builder.document();
  if (builder.issues.length) throw new FileError(name, builder.issues);
  return tree;
}
