import { lineAt, readText } from './text.js';

// Node's own reader differs between its versions, skips what it cannot read, and cuts a bare value at any #.

/** A variable's value, or why it cannot be known. */
export type Definition = { value: string } | { fault: string };

const ASSIGNMENT =
  /^[^\S\n]*(?:export[^\S\n]+)?(\w+)[^\S\n]*(?:=([^\S\n]*)("(?:\\.|[^"\\])*"|'[^']*')?([^\n]*)|:[^\n]*)/gms;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', '"': '"', '\\': '\\', $: '$' };

function define([, name, space, quoted, rest]: RegExpExecArray): Definition {
  if (rest === undefined) return { fault: `write it as ${name}=value` };
  const bare = (quoted ? rest : space + rest).replace(/(?<=\s)#.*/s, '').trim();
  if (quoted && bare) return { fault: 'something follows its closing quote' };
  if (/^["']/.test(bare)) return { fault: 'its quote is never closed' };
  if (/^[“”‘’]/.test(bare)) return { fault: 'it has typographic quotes; use straight ones' };
  if (quoted?.startsWith("'")) return { value: quoted.slice(1, -1) };
  if (/(?<!\\)\$\{/.test(quoted ?? bare))
    return {
      fault: 'it refers to another variable, which is not filled in; if it is meant so, put it in single quotes',
    };
  return { value: quoted?.slice(1, -1).replace(/\\(.)/g, (pair, letter: string) => ESCAPES[letter] ?? pair) ?? bare };
}

/** Reads NAME=value lines as a shell would: with `export`, quotes and comments. The last line for a name wins. */
export function readEnvFile(path: string): Map<string, Definition> {
  const text = readText(path);
  return new Map(
    [...text.matchAll(ASSIGNMENT)].map((match) => {
      const definition = define(match);
      const placed = 'fault' in definition && { fault: `${path}:${lineAt(text, match.index)}: ${definition.fault}` };
      return [match[1] ?? '', placed || definition];
    }),
  );
}
