import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Failure } from '../core/index.js';
import type { Call } from './call.js';
import { upstreamFailed } from './upstream-errors.js';

/** Bytes. A longer body is read as a stream. */
const MAX_WHOLE_BODY = 64 * 1024;
const SINGLE_HEADERS = ['content-type', 'location', 'retry-after'];

/** An upstream's response as it arrives. */
export interface RawResponse {
  status: number;
  headers: IncomingHttpHeaders;
  /** A Buffer if the whole body came with the headers. */
  body: Buffer | Readable;
  /** Gives up on the rest of the body. */
  destroy(): void;
}

/** HTTP lets a header be repeated. Like Node, this keeps the first of a header that must be single, and joins others. */
function joinRepeated(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  for (const name in headers) {
    const value = headers[name];
    if (Array.isArray(value)) headers[name] = SINGLE_HEADERS.includes(name) ? value[0] : value.join(', ');
  }
  return headers;
}

/** Receives one response from undici. Most are short and arrive at once, so a stream is made only for the others. */
export class Receiver implements Dispatcher.DispatchHandler {
  readonly #started: Promise<Pick<RawResponse, 'status' | 'headers'>>;
  #resolve!: (head: Pick<RawResponse, 'status' | 'headers'>) => void;
  #reject!: (failure: Failure) => void;
  readonly #url: string;
  #controller: Dispatcher.DispatchController | undefined;
  readonly #chunks: Buffer[] = [];
  #stream: Readable | undefined;
  #error: Error | undefined;
  #isComplete = false;
  #received = 0;
  /** NaN if the response does not declare its length. */
  #length = Number.NaN;

  constructor(url: string, call: Call) {
    this.#url = url;
    this.#started = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    call.onEnd((failure) => this.#abort(failure));
  }

  async response(endOfTurn: () => Promise<void>): Promise<RawResponse> {
    const { status, headers } = await this.#started;
    await endOfTurn();
    const body = this.#isComplete ? Buffer.concat(this.#chunks.splice(0)) : this.#openStream();
    return { status, headers, body, destroy: () => this.#abort(new Error('the answer is not needed')) };
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller;
    if (this.#error) controller.abort(this.#error);
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    this.#length = Number(headers['content-length']);
    if (status >= 200) this.#resolve({ status, headers: joinRepeated(headers) });
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    this.#received += chunk.length;
    if (!this.#stream) this.#chunks.push(chunk);
    const hasRoom = this.#stream?.push(chunk) ?? this.#received < MAX_WHOLE_BODY;
    // Paused at the last byte, undici would not see the end, and would report a later close of the socket as an error.
    if (!hasRoom && this.#received !== this.#length) controller.pause();
  }

  onResponseEnd(): void {
    this.#isComplete = true;
    this.#stream?.push(null);
  }

  onResponseError(_controller: unknown, error: Error): void {
    this.#error ??= error;
    this.#reject(upstreamFailed(this.#url, error));
    this.#stream?.destroy(error);
  }

  #abort(error: Error): void {
    if (this.#isComplete || this.#error) return;
    this.onResponseError(undefined, error);
    this.#controller?.abort(error);
  }

  #openStream(): Readable {
    const stream = new Readable({
      read: () => this.#controller?.resume(),
      destroy: (error, done) => {
        this.#abort(error ?? new Error('the answer is not needed'));
        done(error);
      },
    });
    // Whoever reads the stream gets its error. Without a listener, an error before that would end the process.
    this.#stream = stream.on('error', () => undefined);
    for (const chunk of this.#chunks.splice(0)) stream.push(chunk);
    return this.#error ? stream.destroy(this.#error) : stream;
  }
}
