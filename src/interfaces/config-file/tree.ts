import { createRequire } from 'node:module';
import type * as Yaml from 'yaml';
import { excerpt } from '../../core/text.js';
import { MAX_CONFIG_BYTES } from '../../modules/config/format.js';
import type { FileIssue } from './errors.js';
import { FileError } from './errors.js';

// YAML, of which JSON is a part, as values that know their line.

/** A scalar is the text that was typed, so that an id such as 007 or 12.50 stays itself. The schemas read numbers from text. */
export interface Tree {
  /** Of a member, that of its key. */
  line: number;
  value: string | null | Tree[] | Map<string, Tree>;
  /** About how long it would be with every alias written out. */
  size: number;
}

const MAX_DEPTH = 28;
const MAX_MERGED = 1_000_000;
const NO_BREAK = 'this line has no-break spaces, as text copied from a page does; use plain ones';
const NULL = /^(~|null|Null|NULL|)$/;

/** Loaded on first use, since most commands read no file. */
export const yaml = (): typeof Yaml => createRequire(import.meta.url)('yaml');

const PLAIN_WORDS: Partial<Record<Yaml.ErrorCode, string>> = {
  MULTIPLE_DOCS: 'a second document begins here; a file holds only one',
  TAB_AS_INDENT: 'this line is indented with a tab; YAML takes only spaces',
  BAD_DQ_ESCAPE: 'a backslash within double quotes begins an escape; double it, or use single quotes',
  BAD_SCALAR_START: 'a value that begins with this character needs quotes',
  BLOCK_AS_IMPLICIT_KEY: 'a value that holds ": " needs quotes, and the keys of one object must line up',
  MULTILINE_IMPLICIT_KEY: 'a key needs a colon and a space after it, and the keys of one object must line up',
  RESOURCE_EXHAUSTION: 'this is nested too deeply',
  TAG_RESOLVE_FAILED: 'tags are not read; a value that begins with ! needs quotes',
};

/** The library's own words may quote the file, which may hold a secret. */
function explain({ code, message }: Yaml.YAMLError, line: string): string {
  if (/[[{,][^"']*\$\{|^\s*"[^"]*":\s*\$\{/.test(line)) return `within [ ] or { }, a \${NAME} needs quotes around it`;
  if (/^\s*\/[/*]/.test(line)) return 'a comment begins with #';
  if (line.startsWith('```')) return 'this line is Markdown, and no part of the file; delete it';
  if (/(^ *|[:-])\u00a0/.test(line)) return NO_BREAK;
  return (
    PLAIN_WORDS[code] ??
    `this is not valid YAML or JSON: ${message.replace(/: .*| ".*/s, '').replace(/^\w/, (letter) => letter.toLowerCase())}`
  );
}

class Builder {
  readonly mistakes: FileIssue[] = [];
  readonly #yaml = yaml();
  readonly #anchors = new Map<string, Tree>();
  readonly #lineOf: (offset: number) => number;
  #merged = 0;

  constructor(lineOf: (offset: number) => number) {
    this.#lineOf = lineOf;
  }

  build(node: unknown, depth = 0): Tree {
    const { isAlias, isMap, isNode, isScalar, isSeq } = this.#yaml;
    if (!isNode(node)) return { line: 1, value: null, size: 1 };
    const line = this.#lineOf(node.range?.[0] ?? 0);
    if (isAlias(node)) {
      const tree = this.#anchors.get(node.source);
      return tree ?? this.#refuse(line, 'no anchor above has this name; a value that begins with * needs quotes');
    }
    if (depth > MAX_DEPTH) return this.#refuse(line, `this is nested deeper than the limit of ${MAX_DEPTH} levels`);

    let value: Tree['value'] = null;
    if (isSeq(node)) value = node.items.map((item) => this.build(item, depth + 1));
    else if (isMap(node)) value = this.#members(node, depth + 1);
    else if (isScalar(node) && !(node.type === 'PLAIN' && NULL.test(String(node.value ?? ''))))
      value = String(node.value);
    if (typeof value === 'string' && (value.includes('\0') || !value.isWellFormed()))
      return this.#refuse(line, 'text must not contain a NUL character or a lone surrogate');
    if (value === null && node.anchor) return this.#refuse(line, 'a value that begins with & needs quotes');

    const size = sizeOf(value);
    if (size > MAX_CONFIG_BYTES)
      return this.#refuse(line, 'with its aliases written out, this is larger than the limit of 16 MiB');
    // Known only from here on, so nothing can hold itself.
    if (node.anchor) this.#anchors.set(node.anchor, { line, value, size });
    return { line, value, size };
  }

  #members(map: Yaml.YAMLMap, depth: number): Map<string, Tree> {
    const members = new Map<string, Tree>();
    let merged: Tree[] = [];
    for (const pair of map.items) {
      const { line, value: key } = this.build(pair.key, depth);
      const member = { ...this.build(pair.value, depth), line };
      const isPlain = (pair.key as Yaml.Scalar | null)?.type === 'PLAIN';
      const earlier = typeof key === 'string' && members.get(key);
      if (typeof key !== 'string') this.#refuse(line, 'a key must be text');
      else if (isPlain && key.startsWith('\u00a0')) this.#refuse(line, NO_BREAK);
      else if (isPlain && !pair.value) this.#refuse(line, 'a key needs a colon and a space after it');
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
    this.mistakes.push({ line, message });
    return { line, value: '', size: 1 };
  }
}

function sizeOf(value: Tree['value']): number {
  if (value instanceof Map) return [...value].reduce((sum, [key, { size }]) => sum + key.length + size, 1);
  return Array.isArray(value) ? value.reduce((sum, { size }) => sum + size, 1) : 1 + (value?.length ?? 0);
}

export function parseTree(name: string, text: string): Tree {
  const { LineCounter, parseDocument } = yaml();
  const lineCounter = new LineCounter();
  const lineOf = (offset: number): number => lineCounter.linePos(offset).line;
  // The library's own check of keys takes time by the square of their number, and does not say where the first is.
  const document = parseDocument(text, { schema: 'failsafe', lineCounter, prettyErrors: false, uniqueKeys: false });
  // After one slip in the syntax, the rest is guesswork.
  const [fault] = [...document.errors, ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  if (fault) {
    const line = lineOf(fault.pos[0]);
    throw new FileError(name, [{ line, message: explain(fault, text.split('\n', line).at(-1) ?? '') }]);
  }
  const builder = new Builder(lineOf);
  const tree = builder.build(document.contents);
  if (builder.mistakes.length) throw new FileError(name, builder.mistakes);
  return tree;
}
