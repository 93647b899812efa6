import { hash } from 'node:crypto';

/** A short key for values that are too long for a PostgreSQL index. It is unkeyed, so don't use it for secrets. */
export function digestOf(...values: (string | undefined)[]): string {
  return hash('sha256', JSON.stringify(values), 'base64url');
}
