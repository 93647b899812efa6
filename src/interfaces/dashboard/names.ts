import { foldCaseAndAccents, shortened } from '../../core/text.js';
import type { Entity } from '../../management/entity.js';
import { titleOf } from '../../management/operation.js';
import { findDeleted } from '../../modules/events/deleted.js';
import { registry } from '../../modules/registry.js';
import { path } from '../../sdk/management.js';
import type { DashboardRequest } from './request.js';

const MAX_LABEL = 60;

/** The list paths of the object types whose pages are written by hand. */
const CUSTOM_LIST_PATHS = {
  resource: '/dashboard/servers',
  connection: '/dashboard/connections',
  organization: '/dashboard/organizations',
  client: '/dashboard/clients',
  credential: '/dashboard/settings/credentials',
  user: '/dashboard/users',
  operator: '/dashboard/settings/operators',
  webhook: '/dashboard/webhooks',
};

/** Every other type gets its pages from its definition. Consents, events and deliveries appear only within other pages. */
export const PLAIN_ENTITIES = registry.entities.filter(
  ({ name }) => !(name in CUSTOM_LIST_PATHS) && !['consent', 'event', 'delivery'].includes(name),
);

export const MORE_SECTIONS = PLAIN_ENTITIES.filter(({ parent }) => !parent).map(({ name, plural }) => ({
  type: name,
  section: plural,
  label: titleOf(plural).summary,
  url: `/dashboard/${plural}`,
}));

export const LIST_PATHS: typeof CUSTOM_LIST_PATHS & Record<string, string> = {
  ...CUSTOM_LIST_PATHS,
  ...Object.fromEntries(MORE_SECTIONS.map(({ type, url }) => [type, url])),
};

export const ACTIVITY = '/dashboard/activity';

export const pageOf = (type: string, id: string): string => LIST_PATHS[type] + path`/${id}`;

/** The dashboard calls a resource a server. */
export const nounOf = (type: string): string => (type === 'resource' ? 'server' : type);

export const withArticle = (noun: string): string => `${/^[aeio]/.test(noun) ? 'an' : 'a'} ${noun}`;

/** The options of a list of objects, by id. Objects that have the same name also show an id. */
export function choicesOf(items: { id: string; name: string; external_id?: string }[]): [id: string, label: string][] {
  const keys = items.map(({ name }) => foldCaseAndAccents(shortened(name, MAX_LABEL)).replace(/\s+/g, ' '));
  return items.map(({ id, name, external_id }, index) => {
    const isRepeated = items.some((other, at) => other.id !== id && keys[at] === keys[index]);
    const label = shortened(name, MAX_LABEL);
    return [id, isRepeated ? `${label} (${external_id && external_id.length <= MAX_LABEL ? external_id : id})` : label];
  });
}

/** The object types that an id can refer to, for the roles that have more than one type. */
const TYPES: Partial<Record<string, string[]>> = {
  client: ['client', 'credential'],
  actor: ['credential', 'operator'],
};

/** An object with members such as `resource_id`. */
export type RelatedIds = Partial<Record<`${string}_id`, string>>;

export interface Named {
  text: string;
  /** Missing if the object was deleted. */
  url?: string;
  isDeleted?: true;
  /** The id, if another object on the page has the same name. */
  code?: string;
}

export interface Names {
  of(role: string, id: string | undefined): Named | undefined;
}

/** Looks up the objects that these items refer to, with one query for each type. */
export async function namesOf(request: DashboardRequest, items: object[]): Promise<Names> {
  const known = new Map<string, Named>();
  for (const role of [...Object.keys(LIST_PATHS), 'actor']) {
    const ids = [...new Set((items as RelatedIds[]).flatMap((item) => item[`${role}_id`] ?? []))];
    if (!ids.length) continue;
    const types = TYPES[role] ?? [role];
    for (const type of types) {
      const names = await request.run((registry.entity(type) as Entity).names, { body: { ids } });
      // Many clients and users have the same name, and an id beside each would only be noise.
      const texts = ['client', 'user'].includes(type) ? [] : [...names.values()];
      for (const [id, text] of names) {
        const code = texts.indexOf(text) === texts.lastIndexOf(text) ? undefined : id;
        known.set(`${role} ${id}`, { text, url: pageOf(type, id), code });
      }
    }
    const missing = ids.filter((id) => !known.has(`${role} ${id}`));
    for (const { type, id, name } of missing.length ? await request.run(findDeleted, { body: { ids: missing } }) : [])
      if (types.includes(type)) known.set(`${role} ${id}`, { text: `${name} (deleted)`, isDeleted: true });
  }
  return { of: (role, id) => (id === undefined ? undefined : (known.get(`${role} ${id}`) ?? { text: id })) };
}
