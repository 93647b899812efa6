import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import { type Holding, MAX_BODY_BYTES, overloaded } from './body-memory.js';
import { type Deadlines, tooSlow, within } from './deadlines.js';
import { Failure } from './failure.js';

/** What a request counts for at least while its body is awaited, so that empty ones cannot pile up either. */
export const WAITING_BYTES = 8 * 1024;

/** The memory and the time that a request has for its body. */
export interface Intake {
  holding: Holding;
  deadlines: Deadlines;
  /** By `performance.now()`. */
  started: number;
}

export function intakeOf(ctx: Pick<Context, 'state'>): Intake {
  return ctx.state.intake;
}

export function tooLarge(limit: number, hint?: string): Failure {
  const size =
    limit % 1024 ? `${limit} bytes` : limit % (1024 * 1024) ? `${limit / 1024} KiB` : `${limit / 1024 / 1024} MiB`;
  return new Failure('body_too_large', `the body is larger than the limit of ${size}`, { hint });
}

/** Chunks are copied, since a short one can keep a whole read buffer alive. Memory is taken only as they arrive. */
class Gathering {
  #buffer = Buffer.alloc(0);
  #length = 0;

  constructor(
    readonly holding: Holding,
    readonly limit: number,
    readonly declared: number | undefined,
  ) {
    this.#check(declared ?? 0);
    this.#hold(WAITING_BYTES);
  }

  add(chunk: Buffer): void {
    const length = this.#length + chunk.length;
    this.#check(length);
    if (length > this.#buffer.length) {
      const bound = Math.min(this.declared ?? this.limit, length > MAX_BODY_BYTES ? this.holding.most : MAX_BODY_BYTES);
      const capacity = Math.max(length, Math.min(2 * this.#buffer.length, bound));
      this.#hold(Math.max(capacity, WAITING_BYTES));
      this.#buffer = Buffer.concat([this.#buffer], capacity);
    }
    this.#length += chunk.copy(this.#buffer, this.#length);
  }

  finish(): Buffer {
    this.#hold(this.#buffer.length);
    return this.#buffer.subarray(0, this.#length);
  }

  #check(length: number): void {
    if (length > this.limit) throw tooLarge(this.limit);
    if (length > this.holding.most)
      throw tooLarge(this.holding.most, 'one body may take half of POSTERN_BODY_MEMORY; raise that');
  }

  #hold(bytes: number): void {
    if (!this.holding.resize(bytes)) throw overloaded('memory for request bodies', 'POSTERN_BODY_MEMORY');
  }
}

/** Stops taking chunks once `signal` is aborted. */
function gather(req: IncomingMessage, body: Gathering, signal: AbortSignal): Promise<Buffer> {
  return new Promise<void>((resolve, reject) => {
    const cutOff = (): void =>
      reject(new Failure('malformed_request', 'the connection closed before the body had arrived'));
    // A reset HTTP/2 stream ends as if its body were whole.
    const end = (): void => (req.aborted ? cutOff() : resolve());
    function add(chunk: Buffer): void {
      try {
        body.add(chunk);
      } catch (error) {
        req.off('data', add);
        reject(error);
      }
    }
    if (req.destroyed || req.aborted) return cutOff();
    req.on('data', add).on('end', end).on('close', cutOff);
    signal.addEventListener('abort', () => req.off('data', add).off('end', end).off('close', cutOff));
  }).then(() => body.finish());
}

/** A request's body, within the limits on size, time and memory. It counts as held until the request is answered. */
export async function readBytes(ctx: Context, limit = MAX_BODY_BYTES): Promise<Buffer> {
  const { holding, deadlines, started } = intakeOf(ctx);
  const reading = new AbortController();
  try {
    const body = new Gathering(holding, limit, Number(ctx.get('content-length')) || undefined);
    const bytes = await within(started + deadlines.body - performance.now(), gather(ctx.req, body, reading.signal));
    if (bytes) return bytes;
    if (ctx.req.httpVersionMajor === 1) ctx.set('Connection', 'close');
    throw tooSlow('body', deadlines);
  } catch (error) {
    holding.resize(0);
    // Discard the rest, or the caller would see a broken connection and not the answer.
    ctx.req.resume();
    throw error;
  } finally {
    reading.abort(null);
  }
}
