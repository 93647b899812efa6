/**
 * The database is down, hung, full or out of connections, and the same request may succeed later.
 * It is no Failure, so that nothing on the way up takes it for a verdict on a client or a token.
 */
export class DatabaseUnavailable extends Error {}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes((error as { code?: string } | undefined)?.code ?? '');
}

/** Whether a write failed because a row that it refers to was deleted in the meantime. */
export function isLostReference(error: unknown): boolean {
  return hasCode(error, 'SQLITE_CONSTRAINT_FOREIGNKEY', '23503');
}

/** Whether a write failed because another one has just taken the same key. */
export function isDuplicate(error: unknown): boolean {
  return hasCode(error, 'SQLITE_CONSTRAINT_PRIMARYKEY', 'SQLITE_CONSTRAINT_UNIQUE', '23505');
}

export const isDeadlock = (error: unknown): boolean => hasCode((error as Error | undefined)?.cause, '40P01');

/** A quota, or a limit on the size of a file, reaches SQLite as an error in writing. */
export function isDiskFull(error: unknown): boolean {
  const isFull = hasCode(error, 'SQLITE_FULL', 'SQLITE_IOERR_WRITE', 'SQLITE_IOERR_SHMSIZE', '53100');
  return isFull || (error instanceof Error && isDiskFull(error.cause));
}
