import type { Context } from 'koa';
import { counted, Failure, withoutQuery } from '../core/index.js';
import type { Store } from '../platform/database/index.js';
import type { Caller, GatewayResource } from './caller.js';
import { Mask } from './mask.js';
import type { PostedBody } from './messages.js';
import type { Outcomes } from './outcomes.js';
import { isStateless } from './revisions.js';

const MAX_TIMER = 2 ** 31 - 1;
/** Seconds. */
const USER_INPUT_TIMEOUT = 900;

const cancelled = (how: string): Failure => new Failure('call_cancelled', how);

/** One request through the gateway, and the timeouts that can end the request. */
export class Call {
  readonly mask = new Mask();
  /** Why the call must stop. Only `end` sets it. */
  abortReason: Failure | undefined;
  isCallerDisconnected = false;
  /** The resource and the caller as of the latest check. Both can change while a stream is open. */
  latest: { resource: GatewayResource; caller: Caller };
  // Used instead of an AbortController, which is slow to create.
  readonly #listeners = new Set<(failure: Failure) => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly store: Store,
    readonly ctx: Context,
    readonly resource: GatewayResource,
    readonly caller: Caller,
    /** Absent for GET and DELETE. */
    readonly posted: PostedBody | undefined,
    readonly outcomes: Outcomes,
  ) {
    this.latest = { resource, caller };
  }

  get sessionOwner(): string {
    return `${this.resource.id} ${this.caller.principal}`;
  }

  /** The session id as the caller sent it, or an empty string. */
  get session(): string {
    return this.ctx.get('mcp-session-id');
  }

  /** True for a stream that only waits for server messages. Such a stream may be silent, and never ends by itself. */
  get isListening(): boolean {
    return (
      this.ctx.method === 'GET' ||
      this.posted?.messages.every(({ method }) => method === 'subscriptions/listen') === true
    );
  }

  end(failure: Failure): void {
    if (this.abortReason) return;
    this.abortReason = failure;
    for (const listener of this.#listeners) listener(failure);
  }

  /** Returns a function that removes the listener. */
  onEnd(listener: (failure: Failure) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  throwIfEnded(): void {
    if (this.abortReason) throw this.abortReason;
  }

  /**
   * Before revision 2026-07-28 a disconnect does not cancel, so the upstream gets one more `timeout` to finish. A
   * resumable stream is closed at once, or the upstream would refuse the client's attempt to resume.
   */
  onCallerDisconnect(): void {
    if (this.outcomes.isResumable || this.isListening || isStateless(this.ctx))
      this.end(cancelled('the client closed the connection'));
    else this.#restartTimeout(() => cancelled('the client closed the connection, and the answer did not come in time'));
    this.isCallerDisconnected = true;
  }

  /** Restarts the timeout for the upstream's next bytes. */
  awaitUpstream(): void {
    const { timeout: usual, upstream_url } = this.resource.fields.gateway;
    const timeout = this.outcomes.awaitsClientInput ? Math.max(usual, USER_INPUT_TIMEOUT) : usual;
    this.#restartTimeout(
      () =>
        new Failure(
          'upstream_timeout',
          `the MCP server behind the gateway was silent for ${counted(timeout, 'second')}`,
          {
            hint: `have ${withoutQuery(upstream_url)} send progress, or run: postern resources update ${this.resource.id} --timeout SECONDS`,
          },
        ),
      timeout * 1000,
    );
  }

  awaitCaller(): void {
    this.#restartTimeout(() => cancelled('the client stopped reading the answer'));
  }

  /** For a listening stream, which must not outlive the token that opened it. */
  awaitExpiry(): void {
    this.#restartTimeout(
      () => new Failure('invalid_token', 'the token has expired'),
      this.caller.claims.exp * 1000 - Date.now(),
    );
  }

  /** Stops the timeout while the gateway waits for neither the caller nor the upstream. */
  pause(): void {
    if (!this.isCallerDisconnected) this.finish();
  }

  finish(): void {
    clearTimeout(this.#timer);
  }

  #restartTimeout(failure: () => Failure, delay = this.resource.fields.gateway.timeout * 1000): void {
    if (this.isCallerDisconnected) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.end(failure()), Math.min(delay, MAX_TIMER));
  }
}
