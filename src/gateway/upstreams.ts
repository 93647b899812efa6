import { PassThrough } from 'node:stream';
import { LRUCache } from 'lru-cache';
import type { Dispatcher } from 'undici';
import { isSlashRedirect, toggleTrailingSlash, withoutQuery } from '../core/index.js';
import { createTurnBarrier } from '../platform/turns.js';
import type { Call } from './call.js';
import type { RawResponse } from './receiver.js';
import { Receiver } from './receiver.js';

/** Bytes. */
const MAX_KEPT_BODY = 4096;

const POOL = {
  connect: { timeout: 10_000 },
  // Close idle connections before Node and Uvicorn do (after 5 s), or a new request could race with their close.
  keepAliveTimeout: 4000,
  keepAliveMaxTimeout: 4000,
  keepAliveTimeoutThreshold: 1000,
  // `Call` has the time limits.
  headersTimeout: 0,
  bodyTimeout: 0,
};

/** undici keeps a Buffer until the response has ended, which can take hours. A stream lets go of what it has sent. */
function withBody(
  headers: Record<string, string>,
  bytes: Buffer | undefined,
): Pick<Dispatcher.DispatchOptions, 'headers' | 'body'> {
  if (!bytes || bytes.length <= MAX_KEPT_BODY) return { headers, body: bytes };
  const body = new PassThrough().end(bytes);
  return { headers: { ...headers, 'content-length': String(bytes.length) }, body };
}

/** Pooled connections to the upstream servers. The operator configured them, so private addresses are allowed. */
export class Upstreams {
  /** undici is loaded at the first call, since it takes memory and many servers have no gateway. */
  #agent: Dispatcher | undefined;
  readonly #endOfTurn = createTurnBarrier();
  readonly #targets = new LRUCache<string, URL>({ max: 10_000 });
  /** The URLs that are known to redirect, so that a call is not sent twice each time. */
  readonly #redirected = new LRUCache<string, true>({ max: 10_000 });

  /** Resolves when the response headers arrive. Follows only a redirect that adds or removes the trailing slash. */
  async send(configured: string, headers: Record<string, string>, call: Call): Promise<RawResponse> {
    const key = withoutQuery(configured);
    let url = this.#redirected.has(key) ? toggleTrailingSlash(configured) : configured;
    let response = await this.#sendOnce(url, headers, call);
    if (isSlashRedirect(url, response.status, response.headers.location)) {
      response.destroy();
      url = url === configured ? toggleTrailingSlash(configured) : configured;
      response = await this.#sendOnce(url, headers, call);
    }
    // After a 404 the server may have been replaced by one that serves the configured URL.
    if (url === configured || response.status === 404) this.#redirected.delete(key);
    else this.#redirected.set(key, true);
    return response;
  }

  close(): void {
    void this.#agent?.destroy();
  }

  async #openAgent(): Promise<Dispatcher> {
    const { Agent } = await import('undici');
    this.#agent ??= new Agent(POOL);
    return this.#agent;
  }

  async #sendOnce(url: string, headers: Record<string, string>, call: Call): Promise<RawResponse> {
    const agent = this.#agent ?? (await this.#openAgent());
    call.throwIfEnded();
    const target = this.#targets.get(url) ?? new URL(url);
    this.#targets.set(url, target);
    const receiver = new Receiver(url, call);
    const request = {
      origin: target.origin,
      path: target.pathname + target.search,
      method: call.ctx.method,
      ...withBody(headers, call.posted?.bytes),
    };
    agent.dispatch(request, receiver);
    return receiver.response(this.#endOfTurn);
  }
}
