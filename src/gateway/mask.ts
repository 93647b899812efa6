/** A shorter token would match ordinary text. */
const MIN_LENGTH = 8;

function startOfPrefix(text: string, secret: string): number {
  const first = secret.charAt(0);
  let at = text.indexOf(first, text.length - secret.length + 1);
  while (at >= 0 && !secret.startsWith(text.slice(at))) at = text.indexOf(first, at + 1);
  return at < 0 ? text.length : at;
}

/** Takes downstream tokens out of an answer. An upstream can quote one by accident, as in the dump of a failed request. */
export class Mask {
  readonly #spellings = new Set<string>();
  #held = '';

  add(token = ''): void {
    if (token.length < MIN_LENGTH || this.#spellings.has(token)) return;
    const inJson = JSON.stringify(token).slice(1, -1);
    for (const each of [token, inJson, inJson.replaceAll('/', '\\/'), encodeURIComponent(token)])
      this.#spellings.add(each);
  }

  text(text: string): string {
    return [...this.#spellings].reduce((rest, spelling) => rest.replaceAll(spelling, '[hidden]'), text);
  }

  /** Holds back only an end that could be the start of a token, which the end of an event never is. */
  chunk(chunk: Buffer): Buffer {
    if (!this.#spellings.size) return chunk;
    const text = this.text(this.#held + chunk.toString('latin1'));
    const cut = Math.min(...[...this.#spellings].map((spelling) => startOfPrefix(text, spelling)));
    this.#held = text.slice(cut);
    return Buffer.from(text.slice(0, cut), 'latin1');
  }

  rest(): Buffer {
    return Buffer.from(this.#held, 'latin1');
  }
}
