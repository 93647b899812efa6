import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { LRUCache } from 'lru-cache';
import { Failure, isSlashRedirect, toggleTrailingSlash, withoutQuery } from '../core/index.js';
import { causeOfFetchError } from '../platform/outbound/fetch-errors.js';
import type { Call } from './call.js';

const CONNECT_TIMEOUT = 10_000;
// Close idle connections before Node and Uvicorn do (after 5 s), or a new request could race with their close.
const POOL = { keepAlive: true, keepAliveMsecs: 60_000, timeout: 4000 };

/** The caller never learns the upstream's URL. The hint leaves out the URL's query, which may contain a key. */
export function upstreamFailed(url: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure('upstream_unavailable', 'the MCP server behind the gateway is not available', {
    hint: `${withoutQuery(url)}: ${causeOfFetchError(error)}; start it, or correct the gateway's upstream_url`,
  });
}

export function invalidUpstreamResponse(hint: string): Failure {
  return new Failure(
    'upstream_response_invalid',
    'the MCP server behind the gateway gave an answer that cannot be passed on',
    { hint },
  );
}

/** Pooled connections to the upstream servers. The operator configured them, so private addresses are allowed. */
export class Upstreams {
  readonly #plain = new http.Agent(POOL);
  readonly #secure = new https.Agent(POOL);
  /** The URLs that are known to redirect, so that a call is not sent twice each time. */
  readonly #redirected = new LRUCache<string, true>({ max: 10_000 });

  /** Resolves when the response headers arrive. Follows only a redirect that adds or removes the trailing slash. */
  async send(configured: string, headers: Record<string, string>, call: Call): Promise<IncomingMessage> {
    const key = withoutQuery(configured);
    let url = this.#redirected.has(key) ? toggleTrailingSlash(configured) : configured;
    let response = await this.#sendOnce(url, headers, call);
    if (isSlashRedirect(url, response.statusCode, response.headers.location)) {
      response.destroy();
      url = url === configured ? toggleTrailingSlash(configured) : configured;
      response = await this.#sendOnce(url, headers, call);
    }
    // After a 404 the server may have been replaced by one that serves the configured URL.
    if (url === configured || response.statusCode === 404) this.#redirected.delete(key);
    else this.#redirected.set(key, true);
    return response;
  }

  close(): void {
    this.#plain.destroy();
    this.#secure.destroy();
  }

  #sendOnce(url: string, headers: Record<string, string>, call: Call): Promise<IncomingMessage> {
    if (call.abortReason) return Promise.reject(call.abortReason);
    const target = new URL(url);
    const [client, agent] = target.protocol === 'https:' ? [https, this.#secure] : [http, this.#plain];
    const request = client.request(target, { method: call.ctx.method, headers, agent });
    if (!request.reusedSocket) limitConnecting(request);
    return waitForResponse(request.end(call.posted?.bytes), url, call);
  }
}

/** A separate function, so that these long-lived listeners don't keep the request body in memory. */
function waitForResponse(request: ClientRequest, url: string, call: Call): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    call.onEnd((failure) => {
      reject(failure);
      // Don't pass the failure: once the response is complete, the socket may have no error listener.
      request.destroy();
    });
    // An error after the headers also destroys the response stream, which reports the error.
    request.on('error', (error) => reject(upstreamFailed(url, error))).on('response', resolve);
  });
}

function limitConnecting(request: ClientRequest): void {
  const timer = setTimeout(() => {
    if (request.socket?.connecting !== false) request.destroy(new Error('no connection was made within 10 seconds'));
  }, CONNECT_TIMEOUT);
  request.once('close', () => clearTimeout(timer));
}
