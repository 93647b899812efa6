import type { Management } from '../../management/execute.js';
import type { BrandingCache } from '../../modules/branding/index.js';
import type { SigningKeys } from '../../modules/keys/signing-keys.js';
import type { OperatorAuth } from '../../modules/operators/auth.js';
import type { Limits } from '../../platform/http/rate-limits.js';
import type { Pages } from '../../platform/pages/pages.js';

/** It has no database. So a page can do only what an operation can, and is recorded as that is. */
export interface DashboardServices {
  base: string;
  management: Management;
  operatorAuth: OperatorAuth;
  pages: Pages;
  limits: Limits;
  keys: Pick<SigningKeys, 'alg'>;
  branding: Pick<BrandingCache, 'look'>;
  isDiskFull(): boolean;
}
