import { parse } from 'dotenv';
import { FileError } from './errors.js';
import { lineAt, readText } from './text.js';

/** A variable's value, or the reason why it cannot be read. */
export type Definition = { value: string } | { error: string };

/** A line that is not blank and not a comment. A quoted value may go on in the next lines. */
const STATEMENT = /^[^\S\n]*(?=[^\s#])(?:[^\n=]*=[^\S\n]*(?:"(?:\\.|[^"\\])*"|'[^']*'))?.*/gm;

/** Values that a shell and dotenv would read differently. A wrong guess would store a wrong secret. */
const AMBIGUOUS: [RegExp, string][] = [
  [/^(["'])(?!.*\1)/s, 'its quote is never closed'],
  [/^("(?:\\.|[^"\\])*"|'[^']*')\s*[^\s#]/s, 'something follows its closing quote'],
  [/^[“”‘’`]/, 'it has typographic quotes or backticks; use straight quotes'],
  [/^"[^"]*\\["\\$r]/, 'it has a backslash that programs read differently; put it in single quotes'],
  [/^(?!["'])[^#]*(?<!\s)#/, 'it has a # that may begin a comment; put the value in single quotes'],
  [
    /^(?:"[^"]*|(?!["'])[^#]*)\$\{/,
    'it refers to another variable, which is not filled in; if it is meant so, put it in single quotes',
  ],
];

/** dotenv skips a line that it does not understand, so each line is read alone. The last line for a name wins. */
export function readEnvFile(path: string): Map<string, Definition> {
  const text = readText(path);
  const definitions = new Map<string, Definition>();
  for (const { 0: statement, index } of text.matchAll(STATEMENT)) {
    const [name, value = ''] = Object.entries(parse(statement))[0] ?? [];
    // The line is not quoted, since it may hold a secret.
    if (!name || !/^[^:]*=/.test(statement))
      throw new FileError(path, [
        { line: lineAt(text, index), message: 'this line is not understood; write it as NAME=value' },
      ]);
    const typed = statement.replace(/^[^=]*=(\s+#.*|\s*)/s, '');
    const error = AMBIGUOUS.find(([pattern]) => pattern.test(typed))?.[1];
    definitions.set(name, error ? { error: `${path}:${lineAt(text, index)}: ${error}` } : { value });
  }
  return definitions;
}
