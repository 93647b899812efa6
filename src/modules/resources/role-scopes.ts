import { z } from 'zod';
import { scopeName, setOf, text } from '../../core/fields.js';
import { excerpt } from '../../core/text.js';
import { field } from '../../management/field-info.js';

/** The `role_scopes` of a resource or a connection. auth/access/scope-limits.ts applies it. */
export const roleScopesField = (help: string) =>
  field(z.record(text(255), setOf(scopeName, 200)).optional(), 'Scopes by role or group', {
    control: 'listMap',
    sides: [
      ['Role or group', 'editor'],
      ['May get', 'todo:read todo:write'],
    ],
    help: `${help} With any entry, a user who has none of these roles is refused.`,
  });

export function roleScopesWarnings(roleScopes: Record<string, string[]> | undefined): string[] {
  if (!roleScopes) return [];
  const roles = Object.keys(roleScopes);
  if (!roles.length) return ['role_scopes lists no role, so it lets nobody in'];
  // A group's LDAP name has commas too, but also an equals sign.
  const patterns = roles.filter((role) => /^[^=]*[*,][^=]*$/.test(role));
  return patterns.length
    ? [
        `role_scopes has ${excerpt(patterns.join(' and '))}, which matches only a role of exactly that name; list each role by itself`,
      ]
    : [];
}
