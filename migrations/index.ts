import type { Migration } from 'kysely';
import * as initial from './0001-initial.js';

/** One set for SQLite and PostgreSQL. Add to it; never edit one that has been released. */
export const migrations: Record<string, Migration> = {
  '0001-initial': initial,
};
