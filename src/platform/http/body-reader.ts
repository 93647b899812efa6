import type { IncomingMessage } from 'node:http';
import type { Context } from 'koa';
import { Failure } from '../../core/index.js';
import { MAX_BODY_BYTES, type MemoryReservation, overloaded } from './body-memory.js';
import { type Deadlines, tooSlow } from './deadlines.js';

/** The minimum reservation while a body is awaited, so that requests that send nothing cannot pile up. */
export const WAITING_BYTES = 8 * 1024;

/** The memory and the time that a request has for its body. */
export interface BodyLimits {
  reservation: MemoryReservation;
  deadlines: Deadlines;
  /** By `performance.now()`. */
  started: number;
}

export function bodyLimitsOf(ctx: Pick<Context, 'state'>): BodyLimits {
  return ctx.state.bodyLimits;
}

export function tooLarge(limit: number, hint?: string): Failure {
  const size =
    limit % 1024 ? `${limit} bytes` : limit % (1024 * 1024) ? `${limit / 1024} KiB` : `${limit / 1024 / 1024} MiB`;
  return new Failure('body_too_large', `the body is larger than the limit of ${size}`, { hint });
}

/** Copies chunks, because a short chunk can keep a whole read buffer alive. Reserves memory only as chunks arrive. */
class BodyBuffer {
  #buffer = Buffer.alloc(0);
  #length = 0;

  constructor(
    readonly reservation: MemoryReservation,
    readonly limit: number,
    readonly declared: number | undefined,
    readonly truncates: boolean,
  ) {
    if (!truncates) this.#check(declared ?? 0);
    this.#reserve(WAITING_BYTES);
  }

  add(whole: Buffer): void {
    const chunk = this.truncates ? whole.subarray(0, this.limit - this.#length) : whole;
    const length = this.#length + chunk.length;
    this.#check(length);
    if (length > this.#buffer.length) {
      const bound = Math.min(
        this.declared ?? this.limit,
        this.limit,
        length > MAX_BODY_BYTES ? this.reservation.most : MAX_BODY_BYTES,
      );
      const capacity = Math.max(length, Math.min(2 * this.#buffer.length, bound));
      this.#reserve(Math.max(capacity, WAITING_BYTES));
      this.#buffer = Buffer.concat([this.#buffer], capacity);
    }
    this.#length += chunk.copy(this.#buffer, this.#length);
  }

  finish(): Buffer {
    this.#reserve(this.#buffer.length);
    return this.#buffer.subarray(0, this.#length);
  }

  #check(length: number): void {
    if (length > this.limit) throw tooLarge(this.limit);
    if (length > this.reservation.most)
      throw tooLarge(this.reservation.most, 'one body may take half of POSTERN_BODY_MEMORY; raise that');
  }

  #reserve(bytes: number): void {
    if (!this.reservation.resize(bytes)) throw overloaded('memory for request bodies', 'POSTERN_BODY_MEMORY');
  }
}

/** Undefined if the time runs out first. */
function collectBody(req: IncomingMessage, body: BodyBuffer, time: number): Promise<Buffer | undefined> {
  return new Promise<boolean>((resolve, reject) => {
    function stop(then: () => void): void {
      clearTimeout(timer);
      req.off('data', add).off('end', end).off('close', close);
      then();
    }
    const close = (): void => stop(() => reject(connectionClosed()));
    // A reset HTTP/2 stream ends as if its body were whole.
    const end = (): void => (req.aborted ? close() : stop(() => resolve(true)));
    function add(chunk: Buffer): void {
      try {
        body.add(chunk);
      } catch (error) {
        stop(() => reject(error));
      }
    }
    const timer = setTimeout(stop, Math.max(0, time), () => resolve(false));
    req.on('data', add).on('end', end).on('close', close);
  }).then((isWhole) => (isWhole ? body.finish() : undefined));
}

const connectionClosed = (): Failure =>
  new Failure('malformed_request', 'the connection closed before the body had arrived');

/**
 * Reads a body within the limits on size, time and memory. The memory stays reserved until the response is sent.
 * With `truncates`, a larger body is not refused: the bytes past the limit are received and discarded.
 */
export async function readBytes(ctx: Context, limit = MAX_BODY_BYTES, truncates = false): Promise<Buffer> {
  const { reservation, deadlines, started } = bodyLimitsOf(ctx);
  const { req } = ctx;
  try {
    const body = new BodyBuffer(reservation, limit, Number(req.headers['content-length']) || undefined, truncates);
    if (req.destroyed || req.aborted) throw connectionClosed();
    // Most bodies arrive with their headers, and need neither listeners nor a timer.
    if (req.httpVersionMajor === 1 && req.complete) {
      for (let chunk = req.read(); chunk; chunk = req.read()) body.add(chunk);
      return body.finish();
    }
    const bytes = await collectBody(req, body, started + deadlines.body - performance.now());
    if (bytes) return bytes;
    if (ctx.req.httpVersionMajor === 1) ctx.set('Connection', 'close');
    throw tooSlow('body', deadlines);
  } catch (error) {
    reservation.resize(0);
    // Discard the rest of the body, or the caller would see a broken connection instead of the error response.
    ctx.req.resume();
    throw error;
  }
}
