import { isJsonObject, type JsonObject } from '../../../core/index.js';
import { jsonOf } from '../../http/index.js';

// Reads claims that providers send in nonstandard forms.

/** Roles or groups. A string is never split at its commas: `CN=Staff,OU=Sales` is one group. */
export function namesIn(claim: string, value: unknown): unknown[] {
  // Zitadel has each role as a key, with the organizations that gave it as the value.
  if (isJsonObject(value))
    return Object.keys(value).filter((name) => {
      const given = value[name];
      return given === true || (isJsonObject(given) && Object.keys(given).length > 0);
    });
  // Cognito's custom attributes are strings. It writes a list as [a, b] with each entry URL-encoded, or as JSON.
  const [, packed] = (claim.startsWith('custom:') && typeof value === 'string' && /^\[(.*)\]$/s.exec(value)) || [];
  if (packed === undefined) return [value].flat();
  const json = jsonOf(Buffer.from(`[${packed}]`));
  return Array.isArray(json)
    ? json
    : packed.split(',').map((entry) => new URLSearchParams(`n=${entry.trim()}`).get('n'));
}

/** Entra ID sends a pointer in place of the groups of a user who has too many. Postern fetches no URL from a claim. */
export function hasOmittedGroups(claims: JsonObject): boolean {
  const { _claim_names: elsewhere, hasgroups } = claims;
  const link = claims['http://schemas.microsoft.com/claims/groups.link'];
  return Boolean(link || String(hasgroups) === 'true' || (isJsonObject(elsewhere) && elsewhere.groups));
}

const asString = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

/** Apple posts a new user's data next to the code, unsigned. So only the name is used, which users choose anyway. */
export function appleName(user: string | undefined): JsonObject {
  const json = jsonOf(Buffer.from(user ?? ''));
  const name = isJsonObject(json) && json.name;
  return isJsonObject(name) ? { given_name: asString(name.firstName), family_name: asString(name.lastName) } : {};
}
