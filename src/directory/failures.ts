import { Failure } from '../http/failure.js';
import { isLostReference } from '../store/errors.js';

/** Anything that was thrown, as what its caller is told. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  if (isLostReference(error))
    return new Failure('conflict', 'something that this request rests on has just been deleted');
  return new Failure('internal_error', 'Postern failed unexpectedly; its log has the cause', { cause: error });
}
