/**
 * The database is down, hung, full or out of connections, and the same request may succeed later. This is not a
 * Failure, so that no caller mistakes the error for a refusal of a client or a token.
 */
export class DatabaseUnavailable extends Error {}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | undefined)?.code ?? '');
}

/** Whether a write failed because a row that it refers to was deleted in the meantime. */
export function isForeignKeyViolation(error: unknown): boolean {
  return hasCode(error, 'SQLITE_CONSTRAINT_FOREIGNKEY', '23503');
}

/** Whether a write failed because a concurrent write has just used the same unique key. */
export function isDuplicate(error: unknown): boolean {
  return hasCode(error, 'SQLITE_CONSTRAINT_PRIMARYKEY', 'SQLITE_CONSTRAINT_UNIQUE', '23505');
}

export const isDeadlock = (error: unknown): boolean => hasCode((error as Error | undefined)?.cause, '40P01');

/** SQLite reports a disk quota or a file size limit as a write error. */
export function isDiskFull(error: unknown): boolean {
  const isFull = hasCode(error, 'SQLITE_FULL', 'SQLITE_IOERR_WRITE', 'SQLITE_IOERR_SHMSIZE', '53100');
  return isFull || (error instanceof Error && isDiskFull(error.cause));
}
