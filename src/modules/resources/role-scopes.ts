import { z } from 'zod';
import { scopeName, setOf, text } from '../../core/fields.js';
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
