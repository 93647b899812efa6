export type TokenErrorCode = 'invalid_token' | 'invalid_dpop_proof' | 'insufficient_scope' | 'temporarily_unavailable';

const STATUS = {
  invalid_token: 401,
  invalid_dpop_proof: 401,
  insufficient_scope: 403,
  temporarily_unavailable: 503,
} as const;

/** A token was refused, or could not be checked. The message is safe to show to the caller. */
export class TokenError extends Error {
  override readonly name = 'TokenError';
  readonly code: TokenErrorCode;
  /** The HTTP status to answer with. */
  readonly status: 401 | 403 | 503;

  constructor(code: TokenErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
    this.status = STATUS[code];
  }
}

/** A call to Postern failed. */
export class PosternError extends Error {
  override readonly name = 'PosternError';
  /** The HTTP status, or 0 if there was no answer. */
  readonly status: number;
  /** Postern's stable name for the cause, such as `login_request_expired`; `unreachable` if there was no answer. */
  readonly reason: string;
  /** One for each field of the input that is wrong, with a path such as `['gateway', 'slug']`. */
  readonly issues: { path: (string | number)[]; message: string }[];

  constructor(
    status: number,
    reason: string,
    message: string,
    options?: ErrorOptions & Partial<Pick<PosternError, 'issues'>>,
  ) {
    super(message, options);
    this.status = status;
    this.reason = reason;
    this.issues = options?.issues ?? [];
  }
}

/** A request to a webhook was not signed by Postern, or is too old. The message is safe to show to the caller. */
export class WebhookError extends Error {
  override readonly name = 'WebhookError';
  /** The HTTP status to answer with. */
  readonly status = 401;
}
