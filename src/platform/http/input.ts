import { Http2ServerRequest } from 'node:http2';
import type { Context } from 'koa';
import type { JsonObject } from '../../core/index.js';
import { checkJson, excerpt, Failure, isJsonObject, isStorable, unstorable } from '../../core/index.js';
import { MAX_BODY_BYTES } from './body-memory.js';
import { readBytes } from './body-reader.js';

const UTF8 = new TextDecoder('utf-8', { fatal: true });

/** Checks only the headers, so that a request without a body reserves no body memory. */
export function hasBody({ req }: Context): boolean {
  if (req instanceof Http2ServerRequest) return !req.stream.endAfterHeaders;
  return 'transfer-encoding' in req.headers || Number(req.headers['content-length']) > 0;
}

export async function readText(ctx: Context, limit: number): Promise<string> {
  return decodeBody(ctx, await readBytes(ctx, limit));
}

export function decodeBody(ctx: Context, bytes: Buffer): string {
  if (!['', 'identity'].includes(ctx.get('content-encoding').toLowerCase())) {
    throw new Failure('malformed_request', 'send the body without a Content-Encoding', { status: 415 });
  }
  try {
    return UTF8.decode(bytes);
  } catch {
    throw new Failure('malformed_request', 'the body is not UTF-8 text; save or send it as UTF-8');
  }
}

/** Ignores the Content-Type, because `curl -d` labels every body as a form. An empty body gives an empty object. */
export async function readJson(ctx: Context, limit = MAX_BODY_BYTES): Promise<JsonObject> {
  const text = await readText(ctx, limit);
  let value: unknown;
  try {
    value = text.trim() ? JSON.parse(text) : {};
  } catch (error) {
    // The parser's own message quotes the body, which may hold a secret.
    const position = /position \d+/.exec((error as Error).message);
    throw new Failure('malformed_request', `the body is not valid JSON${position ? ` (see ${position})` : ''}`);
  }
  if (!isJsonObject(value)) throw new Failure('malformed_request', 'the body must be a JSON object');
  checkJson(value);
  return value;
}

/** The parameters of a query or a form. As in RFC 6749 §3.1, an empty one is absent and none may repeat. */
export class Params {
  readonly #params: URLSearchParams;
  readonly #meansReplacement: boolean;

  constructor(source: string) {
    this.#params = new URLSearchParams(source);
    this.#meansReplacement = /%EF%BF%BD|\ufffd/i.test(source);
  }

  get(name: string): string | undefined {
    const values = this.all(name);
    if (values.length > 1) throw new Failure('invalid_request', `${excerpt(name)} must be sent only once`);
    return values[0];
  }

  all(name: string): string[] {
    return this.typed(name).filter(Boolean);
  }

  /** Includes empty values, so that the values of a repeated form field keep their positions. */
  typed(name: string): string[] {
    const values = this.#params.getAll(name);
    if (!values.every(isStorable)) throw unstorable(name);
    // The parser replaces invalid UTF-8 with U+FFFD. Refuse such a value, because `state` must be returned unchanged.
    if (!this.#meansReplacement && values.some((value) => value.includes('\ufffd'))) {
      throw new Failure('malformed_request', `${excerpt(name)} is not percent-encoded UTF-8`);
    }
    return values;
  }

  /** The parameters in `names` that were sent. */
  pick(names: Iterable<string> = this.#params.keys()): Record<string, string> {
    const entries: [string, string][] = [];
    for (const name of names) {
      const value = this.#params.has(name) ? this.get(name) : undefined;
      if (value !== undefined) entries.push([name, value]);
    }
    return Object.fromEntries(entries);
  }
}

export function readQuery(ctx: Context): Params {
  return new Params(ctx.querystring);
}

/** A fast path for the usual Content-Type, which needs no parsing. */
export const isPlainForm = (ctx: Context): boolean =>
  ctx.req.headers['content-type'] === 'application/x-www-form-urlencoded';

export async function readForm(ctx: Context, limit = MAX_BODY_BYTES): Promise<Params> {
  if (!isPlainForm(ctx) && ctx.is('urlencoded') === false) {
    throw new Failure('malformed_request', 'send the body as application/x-www-form-urlencoded');
  }
  return new Params(await readText(ctx, limit));
}

export function readBearer(ctx: Context): string | undefined {
  return /^Bearer +(\S+)$/i.exec(ctx.get('authorization'))?.[1];
}
