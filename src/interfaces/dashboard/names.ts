import { displayName } from '../../modules/users/identity.js';
import type { Db, ObjectRow } from '../../platform/database/tables.js';
import { path } from '../../sdk/management.js';

/** Where each kind of object has its pages. */
export const PLACES = {
  resource: '/dashboard/servers',
  connection: '/dashboard/connections',
  organization: '/dashboard/organizations',
  client: '/dashboard/clients',
  credential: '/dashboard/settings/credentials',
  user: '/dashboard/users',
  operator: '/dashboard/settings/operators',
};

export const pageOf = (noun: keyof typeof PLACES, id: string): string => PLACES[noun] + path`/${id}`;

/** An actor is an operator or a credential. */
const SOURCES = [
  ['resource', 'resources', 'resource'],
  ['connection', 'connections', 'connection'],
  ['organization', 'organizations', 'organization'],
  ['client', 'clients', 'client'],
  ['user', 'users', 'user'],
  ['actor', 'clients', 'client'],
  ['actor', 'operators', 'operator'],
] as const;

export type Role = (typeof SOURCES)[number][0];
export type Referring = Partial<Record<`${Role}_id`, string>>;

export interface Named {
  text: string;
  /** Absent if the object is gone. */
  url?: string;
}

export interface Names {
  of(role: Role, id: string | undefined): Named | undefined;
}

/** Looks up, in one query a table, the objects that these refer to. */
export async function namesOf(db: Db, items: Referring[]): Promise<Names> {
  const known = new Map<string, Named>();
  for (const [role, table, noun] of SOURCES) {
    const ids = [...new Set(items.flatMap((item) => item[`${role}_id`] ?? []))];
    const rows = ids.length ? await db.selectFrom(table).selectAll().where('id', 'in', ids).execute() : [];
    for (const { id, fields: json, kind } of rows as (ObjectRow & { kind?: string })[]) {
      const fields = JSON.parse(json);
      const text = fields.email ?? fields.display_name ?? displayName(fields) ?? id;
      known.set(`${role} ${id}`, { text, url: pageOf(kind === 'credential' ? kind : noun, id) });
    }
  }
  return { of: (role, id) => (id === undefined ? undefined : (known.get(`${role} ${id}`) ?? { text: id })) };
}
