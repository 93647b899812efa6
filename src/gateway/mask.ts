import { type Spellings, spellingsOf } from './spellings.js';

const HIDDEN = '[hidden]';
/** A shorter secret would match ordinary text. */
export const MIN_LENGTH = 8;
/** The rest of a JWT. No token of ours is longer. */
const TOKEN_REST = /[\w.-]{0,16384}/y;

interface Pattern {
  parts: Spellings[];
  /** The first part only says where the secret is, and stays. */
  hasLabel?: boolean;
  /** The parts are only the start of a JWT, and all of it is hidden. */
  isJwtStart?: boolean;
}

/** From `start` to `end` is hidden. The match begins at `from`, which is earlier if it has a label. */
type Range = [start: number, end: number, from: number];

interface Findings {
  ranges: Range[];
  /** Where a secret may begin that the text does not hold whole yet. */
  unsureFrom: number;
}

function startOfPrefix(text: string, secret: string): number {
  const first = secret.charAt(0);
  let at = text.indexOf(first, text.length - secret.length + 1);
  while (at >= 0 && !secret.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
  return at < 0 ? text.length : at;
}

/** Where these parts end if they are at `start`, and whether more text could change the answer. */
function matchAt(text: string, start: number, parts: Spellings[]): { end?: number; isUnsure: boolean } {
  let ends = [start];
  let isUnsure = false;
  for (const spellings of parts) {
    const next = new Set<number>();
    for (const at of ends)
      for (const spelling of spellings) {
        if (text.startsWith(spelling, at)) next.add(at + spelling.length);
        else isUnsure ||= text.length - at < spelling.length && spelling.startsWith(text.slice(at));
      }
    ends = [...next];
    if (!ends.length) return { isUnsure };
  }
  return { end: Math.max(...ends), isUnsure };
}

function search(text: string, { parts: [firsts = [], ...rest], hasLabel, isJwtStart }: Pattern, found: Findings): void {
  for (const first of firsts) {
    found.unsureFrom = Math.min(found.unsureFrom, startOfPrefix(text, first));
    for (let at = text.indexOf(first); at >= 0; at = text.indexOf(first, at + 1)) {
      let { end, isUnsure } = matchAt(text, at + first.length, rest);
      if (end !== undefined && isJwtStart) {
        TOKEN_REST.lastIndex = end;
        end += TOKEN_REST.exec(text)?.[0].length ?? 0;
        isUnsure = end === text.length;
      }
      if (isUnsure) found.unsureFrom = Math.min(found.unsureFrom, at);
      if (end === undefined) continue;
      found.ranges.push([hasLabel ? at + first.length : at, end, at]);
      at = end - 1;
    }
  }
}

/** One secret may hold another, and no piece of either must be left. */
function merged(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && range[0] < last[1]) [last[1], last[2]] = [Math.max(last[1], range[1]), Math.min(last[2], range[2])];
    else result.push(range);
  }
  return result;
}

/** Takes the secrets that were sent upstream out of an answer. An upstream can quote one, as in the dump of a failed request. */
export class Mask {
  readonly #patterns = new Map<string, Pattern>();
  #held = '';

  add(secret = ''): void {
    if (secret.length >= MIN_LENGTH && !this.#patterns.has(secret))
      this.#patterns.set(secret, { parts: spellingsOf(secret) });
  }

  /** For a value that may also be ordinary text. It is hidden only where one of these labels comes before it. */
  addAfter(labels: string[], secret: string): void {
    if (secret) this.#patterns.set(labels[0] + secret, { parts: [labels, ...spellingsOf(secret)], hasLabel: true });
  }

  /** Hides every JWT with the same header, since an upstream may also quote the token of an earlier call. */
  addJwtsLike(token: string): void {
    const start = token.slice(0, token.indexOf('.') + 1);
    this.#patterns.set(start, { parts: [[start]], isJwtStart: true });
  }

  text(text: string): string {
    return this.#hide(text, true)[0];
  }

  /** Holds back only an end that could be the start of a secret, which the end of an event never is. */
  chunk(chunk: Buffer): Buffer {
    if (!this.#patterns.size) return chunk;
    const [ready, held] = this.#hide(this.#held + chunk.toString('latin1'), false);
    this.#held = held;
    return Buffer.from(ready, 'latin1');
  }

  rest(): Buffer {
    return Buffer.from(this.text(this.#held), 'latin1');
  }

  #hide(text: string, isWhole: boolean): [ready: string, held: string] {
    const found: Findings = { ranges: [], unsureFrom: text.length };
    for (const pattern of this.#patterns.values()) search(text, pattern, found);
    let cut = isWhole ? text.length : found.unsureFrom;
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
