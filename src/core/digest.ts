import { createHash } from 'node:crypto';

/** A short key for long values, which PostgreSQL cannot index. It hides nothing. */
export function digestOf(...values: (string | undefined)[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('base64url');
}
