import type { Management } from '../../management/execute.js';
import type { BrandingCache } from '../../modules/branding/index.js';
import type { SigningKeys } from '../../modules/keys/signing-keys.js';
import type { OperatorAuth } from '../../modules/operators/auth.js';
import type { Limits } from '../../platform/http/index.js';
import type { Pages } from '../../platform/pages/pages.js';

/** The dashboard has no database access, so a page can act only through operations, which record their events. */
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
