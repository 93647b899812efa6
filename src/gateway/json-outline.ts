import { excerpt, Failure } from '../core/index.js';

const MAX_DEPTH = 256;
// Parsing blocks all other requests, and takes seconds for 16 MiB of tiny values.
const MAX_PARTS = 500_000;
const MAX_KEYS = 200;

const overLimit = (fault: string): Failure => new Failure('invalid_message', `the JSON ${fault}`);

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return text.length;
}

/**
 * Refuses deep nesting and duplicate keys, which JSON.parse accepts. The upstream's parser might keep the other value
 * of a duplicate key. Only the keys that matter to policy are checked: those of a message, of its params, and of the
 * objects in params that are named in `alsoWatched`.
 */
export function checkOutline(text: string, alsoWatched: string[] = []): void {
  const marks = /["{}[\]]/g;
  const colon = /\s*:/y;
  const watchedDepth = text.trimStart().startsWith('[') ? 3 : 2;
  const open: (Set<string> | undefined)[] = [];
  let parts = 0;
  let key = '';
  const isWatched = (): boolean =>
    open.length < watchedDepth || (open.at(-1) !== undefined && alsoWatched.includes(key));

  for (let mark = marks.exec(text); mark; mark = marks.exec(text)) {
    if (mark[0] === '}' || mark[0] === ']') {
      // The text is not JSON, which JSON.parse will report.
      if (!open.length) return;
      open.pop();
      continue;
    }
    if (++parts > MAX_PARTS) throw overLimit(`has more than the limit of ${MAX_PARTS} strings, objects and lists`);
    if (mark[0] === '"') {
      marks.lastIndex = endOfString(text, mark.index);
      colon.lastIndex = marks.lastIndex;
      const keys = open.at(-1);
      if (!keys || !colon.test(text)) continue;
      key = text.slice(mark.index + 1, marks.lastIndex - 1);
      if (key.includes('\\')) key = JSON.parse(`"${key}"`);
      if (keys.has(key)) throw new Failure('invalid_message', `the key ${excerpt(key).toWellFormed()} is there twice`);
      if (keys.add(key).size > MAX_KEYS)
        throw overLimit(`has more than the limit of ${MAX_KEYS} keys in params or result`);
    } else if (open.push(mark[0] === '{' && isWatched() ? new Set() : undefined) > MAX_DEPTH) {
      throw overLimit(`is nested deeper than the limit of ${MAX_DEPTH} levels`);
    }
  }
}
