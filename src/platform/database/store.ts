import type { Keyring } from '../keyring.js';
import type { Db } from './tables.js';

export interface Store {
  db: Db;
  keyring: Keyring;
}
