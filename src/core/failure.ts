import { REASONS, type Reason } from './reasons.js';

/** Whose client_policy refused a client, and the entry that would let it in. */
export interface PolicyRefusal {
  owner: 'resource' | 'organization';
  entry: string | undefined;
}

export interface FailureOptions {
  /** How the operator mends it. It goes to the log and the event, never to the caller. */
  hint?: string;
  /** Overrides the reason's own. */
  status?: number;
  error?: string;
  headers?: Record<string, string>;
  cause?: unknown;
  gap?: PolicyRefusal;
}

/** A refusal. The OAuth answer, the API error, the error page, the log line and the event all come from this one value. */
export class Failure extends Error {
  readonly reason: Reason;
  readonly status: number;
  readonly error: string;
  readonly hint: string;
  readonly headers: Record<string, string>;
  readonly gap: PolicyRefusal | undefined;

  constructor(reason: Reason, description: string, options: FailureOptions = {}) {
    super(description, { cause: options.cause });
    this.reason = reason;
    this.status = options.status ?? REASONS[reason][0];
    this.error = options.error ?? REASONS[reason][1];
    this.hint = options.hint ?? REASONS[reason][2];
    this.headers = options.headers ?? {};
    this.gap = options.gap;
  }

  /** The same failure, answered or explained in another way. */
  with(options: FailureOptions): Failure {
    const { status, error, hint, headers, cause, gap } = this;
    return new Failure(this.reason, this.message, { status, error, hint, headers, cause, gap, ...options });
  }
}
