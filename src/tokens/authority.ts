import type { Store } from '../store/store.js';
import type { SigningKeys } from './signing-keys.js';

/** What it takes to issue and to check tokens. */
export interface Authority {
  /** The public origin. */
  base: string;
  store: Store;
  keys: SigningKeys;
  /** Seconds in which a just-rotated refresh token still works. */
  refreshGrace: number;
}
