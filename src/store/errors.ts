/** Whether a write failed because a row that it refers to was deleted in the meantime. */
export function isLostReference(error: unknown): boolean {
  return ['SQLITE_CONSTRAINT_FOREIGNKEY', '23503'].includes((error as { code?: string } | undefined)?.code ?? '');
}
