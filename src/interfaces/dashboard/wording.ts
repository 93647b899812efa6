import { sentence } from '../../core/phrases.js';
import { excerpt } from '../../core/text.js';
import type { Db } from '../../platform/database/tables.js';
import type { Event } from '../../sdk/types.js';
import { namesOf, type Role } from './names.js';

// The API's messages, for someone who is not at a command line.

const ROLES: Partial<Record<string, Role>> = {
  res: 'resource',
  conn: 'connection',
  org: 'organization',
  usr: 'user',
  m2morg: 'client',
};
const MADE_ID = /(?<![\w/])([a-z\d]+)_[A-Za-z\d]{22}\b/g;

/** With names in place of ids, and without flags and commands. */
export async function inPlainWords(db: Db, message: string): Promise<string> {
  const ids = [...message.matchAll(MADE_ID)].map(([id, prefix = '']) => ({ [`${ROLES[prefix]}_id`]: id }));
  const names = await namesOf(db, ids);
  return message
    .replace(/; [^;]*run: postern .*| \(--[a-z-]+\)/g, '')
    .replace(/(?<=set )allowed_domains or role_scopes/, '“Allowed email domains” or “Scopes by role or group”')
    .replace(/\bthe resource\b/g, 'the server')
    .replace(MADE_ID, (id, prefix: string) => {
      const role = ROLES[prefix];
      const named = role && names.of(role, id);
      return named?.url ? `“${excerpt(named.text, 80)}”` : id;
    });
}

const DONE: Partial<Record<string, string>> = { Create: 'Added', Update: 'Changed', Delete: 'Deleted' };
const NOUNS: Partial<Record<string, string>> = {
  resource: 'an MCP server',
  branding: 'the branding',
  policy: 'the operator policy',
};

const OTHER_CHANGES = new Map(
  Object.entries({
    'operator.link': 'Made a link to the dashboard',
    'operator.invite': 'Made a link for another operator',
    'operator.revoke': 'Signed an operator out everywhere',
    'operator.reset_second_factor': 'Reset an operator’s second factor',
    'user.revoke': 'Signed a user out everywhere',
    'password.reset': 'Made a link to set a password',
    'connection.test': 'Made a test link',
    'key.rotate': 'Rotated the signing keys',
  }),
);

/** A management change's message lists the fields of a call. Any other is a sentence already. */
export function headlineOf({ message, tool, reason, actor_id, type }: Event): string {
  const [, verb = '', fields = ''] = (actor_id && !reason && /^(\w+) [^:]+(?:: (.*))?$/.exec(message)) || [];
  const done = DONE[verb];
  if (!done)
    return (verb && OTHER_CHANGES.get(type)) || sentence(tool ? `${tool}: ${message}` : message).replace(/\.$/, '');
  const [word = ''] = type.split('.');
  const noun = NOUNS[word] ?? `${/^[aeio]/.test(word) ? 'an' : 'a'} ${word}`;
  if (verb !== 'Update') return `${done} ${noun}`;
  const [, isOff] = /^disabled=(true|false)$/.exec(fields) ?? [];
  if (isOff) return `${isOff === 'true' ? 'Disabled' : 'Enabled'} ${noun}`;
  return `${done} ${noun}${fields && `: ${fields.replace(/=\w+/g, '').replaceAll('_', ' ')}`}`;
}
