import { Failure } from '../core/index.js';
import { DatabaseUnavailable, isDiskFull, isDuplicate, isForeignKeyViolation } from './database/index.js';

export const DISK_FULL = "the database's disk is full, or cannot be written to; free some space on it";

/** Converts any thrown value into the Failure that the caller receives. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  if (error instanceof DatabaseUnavailable) {
    return new Failure('database_unavailable', 'Postern cannot use its database just now; try again shortly', {
      hint: `${error.message}; Postern goes on by itself once the database does`,
      cause: error,
      headers: { 'Retry-After': '2' },
    });
  }
  if (isDuplicate(error)) return new Failure('conflict', 'another request has just made the same thing');
  if (isForeignKeyViolation(error))
    return new Failure('conflict', 'something that this request rests on has just been deleted');
  return new Failure('internal_error', 'Postern failed unexpectedly; its log has the cause', { cause: error });
}

/** Like `asFailure`, for management callers. Only these callers are told that the disk is full. */
export function asOperatorFailure(error: unknown): Failure {
  const failure = asFailure(error);
  return isDiskFull(failure) ? new Failure(failure.reason, DISK_FULL, { ...failure, cause: error }) : failure;
}
