import { excerpt, type Part, plainText, sentence, type Text } from '../../core/index.js';
import type { Notice } from '../../modules/operators/notices.js';
import type { Event } from '../../sdk/types.js';
import { linkForRemedy } from './command-links.js';
import { namesOf, nounOf, withArticle } from './names.js';
import type { DashboardRequest } from './request.js';

// Rewords the API's messages for the dashboard.

/** Lets a form reword the parts of a message that refer to its fields. */
type Reword = (part: Exclude<Part, string>) => string | undefined;

/** A message with names in place of ids, and without flags and commands. */
export async function formatMessage(request: DashboardRequest, text: Text, reword?: Reword): Promise<string> {
  if (typeof text === 'string') return text;
  const objects = text.parts.flatMap((part): object[] =>
    typeof part === 'object' && 'id' in part ? [{ [`${part.type}_id`]: part.id }] : [],
  );
  const names = await namesOf(request, objects);
  const words = text.parts.map((part) => {
    if (typeof part === 'string') return part;
    if ('inForms' in part) return part.inForms;
    if (!('id' in part)) return reword?.(part) ?? ('field' in part ? part.field : plainText(part));
    const named = names.of(part.type, part.id);
    const name = named?.url ? `“${excerpt(named.text, 80)}”` : part.id;
    return part.isBare ? name : `the ${nounOf(part.type)} ${name}`;
  });
  return words.join('');
}

/** Where the CLI names a command, the dashboard links to the page that does the same. */
export function warningsFor(request: DashboardRequest, texts: Text[]): Promise<NonNullable<Notice['warnings']>> {
  return Promise.all(
    texts.map(async (text) => {
      const link = linkForRemedy(text);
      return { text: await formatMessage(request, text), link: link && request.mayFollow(link) ? link : undefined };
    }),
  );
}

const DONE: Partial<Record<string, string>> = { create: 'Added', update: 'Changed', delete: 'Deleted' };
const TYPE_NAMES: Partial<Record<string, string>> = {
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
    'user.revoke': 'Signed a user out',
    'user.update_access': 'Changed a user’s access',
    'password.reset': 'Made a link to set a password',
    'connection.test': 'Made a test link',
    'webhook.test': 'Sent a test to a webhook',
    'webhook.retry': 'Sent an event to a webhook again',
    'webhook.rotate_secret': 'Rotated a webhook’s secret',
    'key.rotate': 'Rotated the signing keys',
  }),
);

/** The headline of a management change comes from its type and fields. Other events use their message. */
export function headlineOf({ message, tool, reason, actor_id, type, changes = [] }: Event): string {
  const [objectType = '', verb = ''] = type.split('.');
  const isChange = actor_id && !reason;
  const done = isChange && DONE[verb];
  if (!done)
    return (isChange && OTHER_CHANGES.get(type)) || sentence(tool ? `${tool}: ${message}` : message).replace(/\.$/, '');
  const typeName = TYPE_NAMES[objectType] ?? withArticle(objectType);
  const [first, second] = changes;
  if (verb !== 'update' || !first) return `${done} ${typeName}`;
  if (first.field === 'disabled' && !second) return `${first.value ? 'Disabled' : 'Enabled'} ${typeName}`;
  return `${done} ${typeName}: ${changes.map(({ field }) => field.replaceAll('_', ' ')).join(', ')}`;
}
