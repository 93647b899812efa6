import type { Context } from 'koa';
import { Failure } from '../core/failure.js';
import { withoutQuery } from '../core/urls.js';
import type { Store } from '../platform/database/store.js';
import type { Caller, GatewayResource } from './caller.js';
import { Mask } from './mask.js';
import type { Posted } from './messages.js';
import type { Outcomes } from './outcomes.js';
import { isStateless } from './revisions.js';

const MAX_TIMER = 2 ** 31 - 1;
/** Seconds. */
const TIME_FOR_A_PERSON = 900;

const cancelled = (how: string): Failure => new Failure('call_cancelled', how);

/** One request on its way through the gateway, and the clocks that can end it. */
export class Call {
  readonly mask = new Mask();
  /** Why the call must stop. Only `end` sets it. */
  ending: Failure | undefined;
  isCallerGone = false;
  // An AbortController would do, but for what it costs to make one.
  readonly #listeners = new Set<(failure: Failure) => void>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly store: Store,
    readonly ctx: Context,
    readonly resource: GatewayResource,
    readonly caller: Caller,
    /** Absent for GET and DELETE. */
    readonly posted: Posted | undefined,
    readonly outcomes: Outcomes,
  ) {}

  get sessionOwner(): string {
    return `${this.resource.id} ${this.caller.principal}`;
  }

  /** The session id as the caller sent it, or an empty string. */
  get session(): string {
    return this.ctx.get('mcp-session-id');
  }

  /** It waits for whatever the server has to say, so it may be silent, and it never ends by itself. */
  get isListening(): boolean {
    return (
      this.ctx.method === 'GET' ||
      this.posted?.messages.every(({ method }) => method === 'subscriptions/listen') === true
    );
  }

  end(failure: Failure): void {
    if (this.ending) return;
    this.ending = failure;
    for (const listener of this.#listeners) listener(failure);
  }

  /** Returns the function that takes the listener off again. */
  onEnd(listener: (failure: Failure) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  throwIfEnded(): void {
    if (this.ending) throw this.ending;
  }

  /**
   * Before 2026-07-28 a disconnect is no cancel, so the upstream gets one more `timeout` to finish. But it must
   * see the end of a stream that the client can resume, or it refuses the second one.
   */
  callerLeft(): void {
    if (this.outcomes.isResumable || this.isListening || isStateless(this.ctx))
      this.end(cancelled('the client closed the connection'));
    else this.#limit(() => cancelled('the client closed the connection, and the answer did not come in time'));
    this.isCallerGone = true;
  }

  /** Restarts the clock: the upstream is to speak next. */
  awaitUpstream(): void {
    const { timeout: usual, upstream_url } = this.resource.fields.gateway;
    const timeout = this.outcomes.isAsking ? Math.max(usual, TIME_FOR_A_PERSON) : usual;
    this.#limit(
      () =>
        new Failure('upstream_timeout', `the MCP server behind the gateway was silent for ${timeout} seconds`, {
          hint: `have ${withoutQuery(upstream_url)} send progress, or run: postern resources update ${this.resource.id} --timeout SECONDS`,
        }),
      timeout * 1000,
    );
  }

  awaitCaller(): void {
    this.#limit(() => cancelled('the client stopped reading the answer'));
  }

  /** For a listening stream, which must not outlive the token that opened it. */
  awaitExpiry(): void {
    this.#limit(
      () => new Failure('invalid_token', 'the token has expired'),
      this.caller.claims.exp * 1000 - Date.now(),
    );
  }

  /** While neither side is being waited for. */
  pause(): void {
    if (!this.isCallerGone) this.finish();
  }

  finish(): void {
    clearTimeout(this.#timer);
  }

  #limit(failure: () => Failure, delay = this.resource.fields.gateway.timeout * 1000): void {
    if (this.isCallerGone) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.end(failure()), Math.min(delay, MAX_TIMER));
  }
}
