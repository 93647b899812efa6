import { Message, type Text } from '../../core/message.js';
import { splitCommands } from '../../core/phrases.js';
import { withQuery } from '../../core/urls.js';
import type { Entity } from '../../management/entity.js';
import { describeFields, flagNameOf } from '../../management/field-info.js';
import { titleOf } from '../../management/operation.js';
import { registry } from '../../modules/registry.js';
import { ACTIVITY, LIST_PATHS, nounOf, pageOf, type RelatedIds, withArticle } from './names.js';
import type { Link } from './request.js';

// Hints name `postern` commands. The dashboard shows each one as a link to the page that does the same.

/** A link, and the values that the command would have set there. */
export interface CommandLink extends Link {
  values?: string[];
  /** Where the change is posted, if every role can open the page itself. */
  action?: string;
}

/** Such as ID or URL. The reader of a hint must fill it in. */
const isPlaceholder = (word: string): boolean => /^([\w-]+=)?[A-Z]+(=[A-Z]+)?$|^…$/.test(word);

/** The forms that create an object, where the path does not follow from the type's name. */
const NEW_PATHS: Record<string, string> = { resource: '/dashboard/new/server' };

/** The commands that have a button on the object's own page. */
const ON_OWN_PAGE: Record<string, { label?: string; action?: string }> = {
  secrets: { label: 'Open the secrets' },
  test: { action: 'test' },
};

/** The commands that have a page of their own, under the object's page. */
const SUBPAGES: Record<string, [label: string, path: string]> = {
  'reset-password': ['Make a new password link', 'password-link'],
  'reset-second-factor': ['Reset the second factor', 'reset-second-factor'],
};

/** Flags that set a field of another name. */
const OTHER_FLAGS: Record<string, string> = { '--forget-tool': '--tool-scopes', allow: '--allow-client' };

/** The activity's filters for the flags of `postern events` that take no id. */
const EVENT_FILTERS: Record<string, string> = { '--outcome': 'outcome', '--only': 'type' };

function editLink({ name, fields }: Entity, home: string, flag: string, values: string[]): CommandLink {
  const field = describeFields(fields).find((each) => flagNameOf(each) === (OTHER_FLAGS[flag] ?? flag));
  const action = `${home}/settings`;
  if (!field) return { label: `Open the ${nounOf(name)}’s settings`, url: action, action, values };
  const id = field.name === 'client_policy' ? 'client_policy-allow' : field.name.replace('.', '-');
  return {
    label: `Edit “${field.label}”`,
    url: `${action}#field-${id}`,
    action,
    values: field.references ? [] : values,
  };
}

function objectLink(entity: Entity, verb: string, words: string[], ids: RelatedIds): CommandLink | undefined {
  const { name } = entity;
  const noun = nounOf(name);
  const list = { label: `Open the list of ${noun}s`, url: LIST_PATHS[name] ?? '' };
  if (verb === 'list' || verb === 'policy') return list;
  if (verb === 'create') return { label: `Add ${withArticle(noun)}`, url: NEW_PATHS[name] ?? `/dashboard/new/${name}` };
  // The id follows the verb, or the second verb of a group such as `domains add`.
  const [given, ...rest] = ['domains', 'secrets'].includes(verb) ? words.slice(1) : words;
  const id = given && given !== 'ID' ? given : ids[`${name === 'credential' ? 'actor' : name}_id`];
  if (verb === 'pin') return undefined;
  if (!id) return list;
  const home = pageOf(name, id);
  const values = rest.filter((word) => !word.startsWith('--') && !isPlaceholder(word));
  if (verb === 'domains') return { label: 'Add a domain', url: `${home}/domains/new`, values };
  if (verb === 'update' || verb === 'allow')
    return editLink(entity, home, verb === 'allow' ? verb : (rest[0] ?? ''), values);
  if (verb === 'enable' || verb === 'disable')
    return { label: `${titleOf(verb).summary} the ${noun}`, url: `${home}/settings#switch`, action: `${home}/${verb}` };
  const [subpage, button] = [SUBPAGES[verb], ON_OWN_PAGE[verb]];
  if (subpage) return { label: subpage[0], url: `${home}/${subpage[1]}` };
  return {
    label: button?.label ?? `${button ? titleOf(verb).summary : 'Open'} the ${noun}`,
    url: home,
    action: button?.action && `${home}/${button.action}`,
  };
}

/** `words` come after `postern`. `ids` fill in a missing id. Undefined if no page does what the command does. */
function linkForCommand([group, verb = '', ...words]: string[], ids: RelatedIds = {}): CommandLink | undefined {
  if (group === 'events') {
    const filter = verb && { [EVENT_FILTERS[verb] ?? `${verb.slice(2)}_id`]: words[0] };
    return { label: 'Open the activity', url: withQuery(ACTIVITY, filter || {}) };
  }
  const entity = registry.entities.find(({ plural }) => plural === (group === 'orgs' ? 'organizations' : group));
  // A stored hint may have been cut off anywhere, and `pageOf` refuses an id such as "..".
  if (!entity || words.some((word) => /^[\s.]*$/.test(word))) return undefined;
  const { parent, plural } = entity;
  // The objects under another object are a tab of that object's page.
  if (parent && words[1]) return { label: `Open the ${plural}`, url: `${pageOf(parent.name, words[1])}/${plural}` };
  return LIST_PATHS[entity.name] ? objectLink(entity, verb, words, ids) : undefined;
}

export const linkForRemedy = (text: Text): CommandLink | undefined =>
  text instanceof Message && text.remedy ? linkForCommand(text.remedy.command) : undefined;

type Piece = { text: string } | { command: string } | { link: CommandLink };

/** Splits one line of a hint into text, links, and the commands that no page can replace. */
export function linkCommands(line: string, ids?: RelatedIds): Piece[] {
  const pieces = splitCommands(line).map((text, index): Piece => {
    if (index % 2 === 0) return { text };
    const words = (text.match(/'[^']*'|\S+/g) ?? []).map((word) => word.replace(/^'|'$/g, ''));
    const link = linkForCommand(words.slice(1), ids);
    return link ? { link } : { command: text };
  });
  // A link is followed, and not run.
  return pieces.map((piece, index) =>
    'text' in piece && 'link' in (pieces[index + 1] ?? {})
      ? {
          text: piece.text
            .replace(/(, |(?<=[;,] ))run: $/i, (_, comma) => (comma ? ': ' : ''))
            .replace(/\brun:? $/i, ''),
        }
      : piece,
  );
}
