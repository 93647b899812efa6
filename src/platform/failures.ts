import { Failure } from '../core/failure.js';
import { DatabaseUnavailable, isDuplicate, isLostReference } from './database/errors.js';

/** Anything that was thrown, as what its caller is told. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  if (error instanceof DatabaseUnavailable) {
    return new Failure('database_unavailable', 'Postern cannot use its database just now; try again shortly', {
      hint: `${error.message}; Postern goes on by itself once the database does`,
      headers: { 'Retry-After': '2' },
    });
  }
  if (isDuplicate(error)) return new Failure('conflict', 'another request has just made the same thing');
  if (isLostReference(error))
    return new Failure('conflict', 'something that this request rests on has just been deleted');
  return new Failure('internal_error', 'Postern failed unexpectedly; its log has the cause', { cause: error });
}
