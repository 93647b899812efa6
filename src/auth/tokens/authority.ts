import type { SigningKeys } from '../../modules/keys/signing-keys.js';
import { issuerOf } from '../../modules/resources/resources.js';
import type { ObjectCache } from '../../platform/cache.js';
import type { Store } from '../../platform/database/index.js';
import type { Activity } from '../../platform/events/activity.js';

/** The services needed to issue and verify tokens. */
export interface Authority {
  /** The public origin. */
  base: string;
  store: Store;
  cache: ObjectCache;
  keys: SigningKeys;
  activity: Activity;
  /** Seconds in which a just-rotated refresh token still works. */
  refreshGrace: number;
}

/** The key of the root issuer's rows. Any other issuer's key is its resource's id, which is never a slash. */
export const ROOT_KEY = '/';

export function issuerUrl(base: string, key: string): string {
  return key === ROOT_KEY ? base : issuerOf(base, key);
}
