import { type Encodings, encodingsOf } from './encodings.js';

const HIDDEN = '[hidden]';
/** A shorter secret would match ordinary text. */
export const MIN_LENGTH = 8;
/** Matches the rest of a JWT. Every token that Postern issues is shorter than this limit. */
const TOKEN_REST = /[\w.-]{0,16384}/y;

interface Pattern {
  parts: Encodings[];
  /** The first part is a label that comes before the secret. The label is not hidden. */
  hasLabel?: boolean;
  /** The parts match only the start of a JWT, but the whole JWT is hidden. */
  isJwtStart?: boolean;
}

/** The text from `start` to `end` is hidden. The match begins at `from`, which is earlier if there is a label. */
type Range = [start: number, end: number, from: number];

interface Matches {
  ranges: Range[];
  /** The first position at which a secret may begin that continues in the next chunk. */
  partialFrom: number;
}

function startOfPrefix(text: string, secret: string): number {
  const first = secret.charAt(0);
  let at = text.indexOf(first, text.length - secret.length + 1);
  while (at >= 0 && !secret.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
  return at < 0 ? text.length : at;
}

/** Matches the parts at `start`. Returns the end of the match, and whether more text could change the result. */
function matchAt(text: string, start: number, parts: Encodings[]): { end?: number; isPartial: boolean } {
  let ends = [start];
  let isPartial = false;
  for (const encodings of parts) {
    const next = new Set<number>();
    for (const at of ends)
      for (const encoding of encodings) {
        if (text.startsWith(encoding, at)) next.add(at + encoding.length);
        else isPartial ||= text.length - at < encoding.length && encoding.startsWith(text.slice(at));
      }
    ends = [...next];
    if (!ends.length) return { isPartial };
  }
  return { end: Math.max(...ends), isPartial };
}

function search(text: string, { parts: [firsts = [], ...rest], hasLabel, isJwtStart }: Pattern, found: Matches): void {
  for (const first of firsts) {
    found.partialFrom = Math.min(found.partialFrom, startOfPrefix(text, first));
    for (let at = text.indexOf(first); at >= 0; at = text.indexOf(first, at + 1)) {
      let { end, isPartial } = matchAt(text, at + first.length, rest);
      if (end !== undefined && isJwtStart) {
        TOKEN_REST.lastIndex = end;
        end += TOKEN_REST.exec(text)?.[0].length ?? 0;
        isPartial = end === text.length;
      }
      if (isPartial) found.partialFrom = Math.min(found.partialFrom, at);
      if (end === undefined) continue;
      found.ranges.push([hasLabel ? at + first.length : at, end, at]);
      at = end - 1;
    }
  }
}

/** Merges overlapping ranges. One secret may contain another, and no part of either may stay visible. */
function merged(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && range[0] < last[1]) [last[1], last[2]] = [Math.max(last[1], range[1]), Math.min(last[2], range[2])];
    else result.push(range);
  }
  return result;
}

/** Removes the secrets that were sent upstream from a response, which may quote them in a dump of the request. */
export class Mask {
  readonly #patterns = new Map<string, Pattern>();
  #buffered = '';

  add(secret = ''): void {
    if (secret.length >= MIN_LENGTH && !this.#patterns.has(secret))
      this.#patterns.set(secret, { parts: encodingsOf(secret) });
  }

  /** For a value that may also be ordinary text. The value is hidden only directly after one of these labels. */
  addAfter(labels: string[], secret: string): void {
    if (secret) this.#patterns.set(labels[0] + secret, { parts: [labels, ...encodingsOf(secret)], hasLabel: true });
  }

  /** Hides every JWT with the same header, since an upstream may also quote the token of an earlier call. */
  addJwtsLike(token: string): void {
    const start = token.slice(0, token.indexOf('.') + 1);
    this.#patterns.set(start, { parts: [[start]], isJwtStart: true });
  }

  text(text: string): string {
    return this.#hide(text, true)[0];
  }

  /** Buffers only trailing text that could be the start of a secret. The end of an event is never buffered. */
  chunk(chunk: Buffer, isLast = false): Buffer {
    if (!this.#patterns.size) return chunk;
    const [ready, buffered] = this.#hide(this.#buffered + chunk.toString('latin1'), isLast);
    this.#buffered = buffered;
    return Buffer.from(ready, 'latin1');
  }

  #hide(text: string, isWhole: boolean): [ready: string, buffered: string] {
    const found: Matches = { ranges: [], partialFrom: text.length };
    for (const pattern of this.#patterns.values()) search(text, pattern, found);
    let cut = isWhole ? text.length : found.partialFrom;
    let [ready, at] = ['', 0];
    for (const [start, end, from] of merged(found.ranges)) {
      if (end > cut) {
        cut = Math.max(at, Math.min(cut, from));
        break;
      }
      ready += text.slice(at, start) + HIDDEN;
      at = end;
    }
    return [ready + text.slice(at, cut), text.slice(cut)];
  }
}
