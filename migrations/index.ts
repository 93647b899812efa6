import { readdirSync } from 'node:fs';
import type { Kysely } from 'kysely';
import type { Seal } from './seal.js';

/**
 * Each file or folder here whose name begins with a number, in that order. One set serves SQLite and PostgreSQL.
 * Add to it; never edit one that has been released.
 */
export const migrations: Record<string, { up(db: Kysely<unknown>, seal: Seal): Promise<void> }> = {};

for (const entry of readdirSync(new URL('.', import.meta.url)).sort()) {
  const [, name, isFile] = /^(\d{4}-[\w-]+)(\.js)?$/.exec(entry) ?? [];
  if (name) migrations[name] = await import(isFile ? `./${entry}` : `./${entry}/index.js`);
}
