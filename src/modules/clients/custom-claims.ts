import { z } from 'zod';
import { scalarText, text } from '../../core/fields.js';
import { isJsonObject } from '../../core/index.js';

// Custom claims are also copied to the top level of a token, where these names already have a meaning.
const RESERVED = [
  ...['iss', 'sub', 'aud', 'client_id', 'iat', 'nbf', 'exp', 'jti'],
  ...['scope', 'scopes', 'oid', 'external_oid', 'external_sub', 'sid'],
  ...['email', 'email_verified', 'name', 'roles', 'groups', 'custom_claims'],
  ...['cnf', 'act', 'scp', 'azp', 'nonce', 'auth_time', 'acr', 'amr', 'token_use', '__proto__'],
];

/** Some JSON readers, Go's among them, match keys without regard to case. */
const foldCase = (key: string): string => key.normalize('NFKC').toLowerCase();

const claimList = z
  .array(z.strictObject({ key: text(128), value: scalarText(4000).default('') }))
  .max(100)
  .superRefine((claims, ctx) => {
    for (const [index, { key }] of claims.entries()) {
      const path = [index, 'key'];
      if (RESERVED.includes(foldCase(key))) {
        ctx.addIssue({ code: 'custom', path, message: `must not be ${key}, which is a reserved claim` });
      } else if (claims.findIndex((claim) => foldCase(claim.key) === foldCase(key)) < index) {
        ctx.addIssue({ code: 'custom', path, message: `repeats ${key}` });
      }
    }
  });

/** A list of {key, value}. A plain object is also accepted. */
export const customClaims = z.preprocess(
  (value) => (isJsonObject(value) ? Object.entries(value).map(([key, entry]) => ({ key, value: entry })) : value),
  claimList,
);

/** A token has the claims under `custom_claims`, and also at the top level for proxies that read only that level. */
export function asTokenClaims(claims: z.output<typeof claimList> = []): object {
  const byKey = Object.fromEntries(claims.map(({ key, value }) => [key, value]));
  return claims.length ? { ...byKey, custom_claims: byKey } : {};
}
