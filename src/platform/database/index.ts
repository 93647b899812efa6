import type { Keyring } from '../keyring.js';
import type { Db } from './tables.js';

// What queries need. Opening, migrating and copying a database are imported by name.

export * from './deletions.js';
export * from './errors.js';
export * from './facts.js';
export * from './finders.js';
export * from './locks.js';
export * from './prepared.js';
export * from './schema.js';
export * from './tables.js';

export interface Store {
  db: Db;
  keyring: Keyring;
}
