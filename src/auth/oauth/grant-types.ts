import type { GrantType } from './grants/grant-type.js';
import * as table from './grants/index.js';
import type { Issuer } from './issuers.js';
import { USER_GRANT_TYPES } from './supported.js';

export const GRANT_TYPES = new Map<string, GrantType>(Object.values(table).map((type) => [type.name, type]));

/** The grant types that an issuer serves, beginning with those of a user's sign-in. */
export function grantTypesAt(issuer: Issuer): string[] {
  const served = [...GRANT_TYPES.values()].filter(({ optIn }) => optIn?.isOnAt(issuer) ?? true);
  return [...new Set([...USER_GRANT_TYPES, ...served.map(({ name }) => name)])];
}
