import type { Entity } from '../../management/entity.js';
import { titleOf } from '../../management/operation.js';
import { registry } from '../../modules/registry.js';
import { path } from '../../sdk/management.js';
import type { DashboardRequest } from './request.js';

/** The list paths of the object types whose pages are written by hand. */
const CUSTOM_LIST_PATHS = {
  resource: '/dashboard/servers',
  connection: '/dashboard/connections',
  organization: '/dashboard/organizations',
  client: '/dashboard/clients',
  credential: '/dashboard/settings/credentials',
  user: '/dashboard/users',
  operator: '/dashboard/settings/operators',
};

/** Every other type gets its pages from its definition. Consents and events appear only within other pages. */
export const PLAIN_ENTITIES = registry.entities.filter(
  ({ name }) => !(name in CUSTOM_LIST_PATHS) && !['consent', 'event'].includes(name),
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

export const pageOf = (type: string, id: string): string => LIST_PATHS[type] + path`/${id}`;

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
}

export interface Names {
  of(role: string, id: string | undefined): Named | undefined;
}

/** Looks up the objects that these items refer to, with one query for each type. */
export async function namesOf(request: DashboardRequest, items: object[]): Promise<Names> {
  const known = new Map<string, Named>();
  for (const role of [...Object.keys(LIST_PATHS), 'actor']) {
    const ids = [...new Set((items as RelatedIds[]).flatMap((item) => item[`${role}_id`] ?? []))];
    for (const type of ids.length ? (TYPES[role] ?? [role]) : []) {
      const names = await request.run((registry.entity(type) as Entity).names, { body: { ids } });
      for (const [id, text] of names) known.set(`${role} ${id}`, { text, url: pageOf(type, id) });
    }
  }
  return { of: (role, id) => (id === undefined ? undefined : (known.get(`${role} ${id}`) ?? { text: id })) };
}
