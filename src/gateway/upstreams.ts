import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { LRUCache } from 'lru-cache';
import { Failure } from '../core/failure.js';
import { isSlashRedirect, withOtherSlash, withoutQuery } from '../core/urls.js';
import { causeOfFetchError } from '../platform/outbound/fetch-errors.js';
import type { Call } from './call.js';

const CONNECT_TIMEOUT = 10_000;
// An idle connection is closed before the 5 s after which Node and Uvicorn would close it under a new request.
const POOL = { keepAlive: true, keepAliveMsecs: 60_000, timeout: 4000 };

/** The caller is told nothing of where the upstream is, and no hint has its query, which may hold a key. */
export function upstreamFailed(url: string, error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure('upstream_unavailable', 'the MCP server behind the gateway is not available', {
    hint: `${withoutQuery(url)}: ${causeOfFetchError(error)}; start it, or correct the gateway's upstream_url`,
  });
}

export function unusableAnswer(hint: string): Failure {
  return new Failure(
    'upstream_response_invalid',
    'the MCP server behind the gateway gave an answer that cannot be passed on',
    { hint },
  );
}

/** Pooled connections to the servers behind the gateway. The operator named them, so they may be private. */
export class Upstreams {
  readonly #plain = new http.Agent(POOL);
  readonly #secure = new https.Agent(POOL);
  /** The URLs that are known to redirect, so that a call is not sent twice each time. */
  readonly #redirected = new LRUCache<string, true>({ max: 10_000 });

  /** Resolves once the answer's headers are there. The only redirect that it follows adds or drops the last slash. */
  async send(configured: string, headers: Record<string, string>, call: Call): Promise<IncomingMessage> {
    const key = withoutQuery(configured);
    let url = this.#redirected.has(key) ? withOtherSlash(configured) : configured;
    let answer = await this.#sendOnce(url, headers, call);
    if (isSlashRedirect(url, answer.statusCode, answer.headers.location)) {
      answer.destroy();
      url = url === configured ? withOtherSlash(configured) : configured;
      answer = await this.#sendOnce(url, headers, call);
    }
    // After a 404 the server may have been replaced by one that serves the configured URL.
    if (url === configured || answer.statusCode === 404) this.#redirected.delete(key);
    else this.#redirected.set(key, true);
    return answer;
  }

  close(): void {
    this.#plain.destroy();
    this.#secure.destroy();
  }

  #sendOnce(url: string, headers: Record<string, string>, call: Call): Promise<IncomingMessage> {
    if (call.ending) return Promise.reject(call.ending);
    const target = new URL(url);
    const [client, agent] = target.protocol === 'https:' ? [https, this.#secure] : [http, this.#plain];
    const request = client.request(target, { method: call.ctx.method, headers, agent });
    if (!request.reusedSocket) limitConnecting(request);
    return answerTo(request.end(call.posted?.bytes), url, call);
  }
}

/** Its listeners last as long as the call. They are made here, out of reach of the body, which they would keep in memory. */
function answerTo(request: ClientRequest, url: string, call: Call): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    call.onEnd((failure) => {
      reject(failure);
      // Without the failure: a socket whose answer has come whole may by now have nobody listening for errors.
      request.destroy();
    });
    // An error after the headers also ends the answer, and is reported from there.
    request.on('error', (error) => reject(upstreamFailed(url, error))).on('response', resolve);
  });
}

function limitConnecting(request: ClientRequest): void {
  const timer = setTimeout(() => {
    if (request.socket?.connecting !== false) request.destroy(new Error('no connection was made within 10 seconds'));
  }, CONNECT_TIMEOUT);
  request.once('close', () => clearTimeout(timer));
}
