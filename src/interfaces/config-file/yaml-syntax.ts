import { createRequire } from 'node:module';
import type * as Yaml from 'js-yaml';
import { counted } from '../../core/index.js';
import { FileError } from './errors.js';

const MAX_DEPTH = 28;
/** The parser needs up to 200 bytes of memory for each separator, however short the text between them is. */
const MAX_SEPARATORS = 1_500_000;
const SEPARATOR = /[,[{]|[:?-]\s|["']:/g;

export const NO_BREAK = 'this line has no-break spaces, as text copied from a page does; use plain ones';

/** Loaded on first use, since most commands read no file. */
export const yaml = (): typeof Yaml => createRequire(import.meta.url)('js-yaml');

/** Common syntax errors, recognized from the line at which the parser stopped. */
const COMMON_ERRORS: [RegExp, string][] = [
  [/[[{,][^"']*\$\{|^\s*"[^"]*":\s*\$\{/, `within [ ] or { }, a \${NAME} needs quotes around it`],
  [/^\s*\/[/*]/, 'a comment begins with #'],
  [/^```/, 'this line is Markdown, and no part of the file; delete it'],
  [/(^ *|[:-])\u00a0/, NO_BREAK],
  [/^ *\t/, 'this line is indented with a tab; YAML takes only spaces'],
  [/: "[^"]*\\[^"\\nt]/, 'a backslash within double quotes begins an escape; double it, or use single quotes'],
  [/^[^"']*: [@`%]/, 'a value that begins with this character needs quotes'],
  [/^[^"'[{]*: [^"'[{]*: /, 'a value that holds ": " needs quotes'],
  [/^[ -]*\w+:[^\s,]+$/, 'a key needs a colon and a space after it'],
  [/^[^"'[{]*: ("[^"]*|'[^']*|\[[^\]]*[^\]\s,]|\{[^}]*[^}\s,])$/, 'a quote or a bracket on this line is never closed'],
  [
    /^[^"'[{]*: ("[^"]*"|'[^']*'|\[[^\]]*\]) *[^\s#,]/,
    'this is not valid YAML: something follows the closing quote or bracket; put the whole value in double quotes',
  ],
];

/** The standard wants a closing bracket indented further than its key. People line it up with the key, and other parsers accept that. */
export function indentClosingBrackets(text: string): string {
  let blockIndent = Infinity;
  return text.replace(/(?<=^|\n)((?: |- )*)(\S[^\n]*)/g, (line, lead: string, rest: string) => {
    // Within a block of text that begins with | or >, spaces are content.
    if (line.search(/\S/) > blockIndent) return line;
    const block = /(^|: +)[|>][\d+-]* *(#.*)?$/.exec(rest);
    blockIndent = block ? lead.length - (block[1] ? 0 : 2) : Infinity;
    return /^ *[\]}]/.test(line) ? `   ${line}` : line;
  });
}

/** The library's events for a text, or a FileError that names the line. It never quotes the file, which may hold a secret. */
export function parseEvents(name: string, text: string): Yaml.Event[] {
  let separators = 0;
  for (const _ of text.matchAll(SEPARATOR)) separators++;
  if (separators > MAX_SEPARATORS)
    throw new FileError(name, [
      { message: `the file has more than the limit of ${counted(MAX_SEPARATORS)} keys and list entries; split it` },
    ]);
  try {
    return yaml().parseEvents(text, { maxDepth: MAX_DEPTH });
  } catch (error) {
    const { reason, mark } = error as Yaml.YAMLException;
    if (!mark) throw error;
    const lines = text.split('\n', mark.line + 1).slice(-2);
    // The parser may notice an error only on the next line.
    const hints = lines.map((line) => COMMON_ERRORS.find(([pattern]) => pattern.test(line.slice(0, 1000)))?.[1]);
    const message = reason.startsWith('nesting')
      ? `this is nested deeper than the limit of ${MAX_DEPTH} levels`
      : (hints.findLast(Boolean) ?? `this is not valid YAML or JSON: ${reason.replace(/: .*| ".*/s, '')}`);
    throw new FileError(name, [{ line: mark.line + (hints[0] && hints.length > 1 && !hints[1] ? 0 : 1), message }]);
  }
}
