import { createRequire } from 'node:module';
import type * as Yaml from 'js-yaml';
import { counted } from '../../core/phrases.js';
import { FileError } from './errors.js';

const MAX_DEPTH = 28;
/** The parser needs up to 200 bytes of memory for each of these marks, however short the text between them is. */
const MAX_MARKS = 1_500_000;
const MARK = /[,[{]|[:?-]\s|["']:/g;

export const NO_BREAK = 'this line has no-break spaces, as text copied from a page does; use plain ones';

/** Loaded on first use, since most commands read no file. */
export const yaml = (): typeof Yaml => createRequire(import.meta.url)('js-yaml');

/** Common slips, by the look of the line at which the parser stopped. */
const SLIPS: [RegExp, string][] = [
  [/[[{,][^"']*\$\{|^\s*"[^"]*":\s*\$\{/, `within [ ] or { }, a \${NAME} needs quotes around it`],
  [/^\s*\/[/*]/, 'a comment begins with #'],
  [/^```/, 'this line is Markdown, and no part of the file; delete it'],
  [/(^ *|[:-])\u00a0/, NO_BREAK],
  [/^ *\t/, 'this line is indented with a tab; YAML takes only spaces'],
  [/: "[^"]*\\[^"\\nt]/, 'a backslash within double quotes begins an escape; double it, or use single quotes'],
  [/^[^"']*: [@`%]/, 'a value that begins with this character needs quotes'],
  [/^[^"'[{]*: [^"'[{]*: /, 'a value that holds ": " needs quotes'],
];

/** The library's events for a text, or a FileError that names the line. It never quotes the file, which may hold a secret. */
export function parseEvents(name: string, text: string): Yaml.Event[] {
  let marks = 0;
  for (const _ of text.matchAll(MARK)) marks++;
  if (marks > MAX_MARKS)
    throw new FileError(name, [
      { message: `the file has more than the limit of ${counted(MAX_MARKS)} keys and list entries; split it` },
    ]);
  try {
    return yaml().parseEvents(text, { maxDepth: MAX_DEPTH });
  } catch (error) {
    const { reason, mark } = error as Yaml.YAMLException;
    if (!mark) throw error;
    const lines = text.split('\n', mark.line + 1).slice(-2);
    // The parser may notice a slip only on the next line.
    const slips = lines.map((line) => SLIPS.find(([pattern]) => pattern.test(line))?.[1]);
    const message = reason.startsWith('nesting')
      ? `this is nested deeper than the limit of ${MAX_DEPTH} levels`
      : (slips.findLast(Boolean) ?? `this is not valid YAML or JSON: ${reason.replace(/: .*| ".*/s, '')}`);
    throw new FileError(name, [{ line: mark.line + (slips[0] && slips.length > 1 && !slips[1] ? 0 : 1), message }]);
  }
}
