import { setImmediate } from 'node:timers/promises';
import { type Expression, sql } from 'kysely';
import type { ChangeSubject } from '../../management/dry-run.js';
import type { Condition } from '../../management/rows.js';
import { DEFAULTS } from '../../modules/connections/serving.js';
import type { AnyDb, Db } from '../../platform/database/tables.js';

// Finds the objects that a change can affect. This only saves work: the access rules decide what is really lost.

export type Kind = 'resources' | 'users' | 'grants' | 'clients';
export type Candidates = Record<Kind, string[]>;

type Query = { execute(): Promise<{ id: string }[]> };
type Queries = Partial<Record<Kind, Query[]>>;

/** With more changes than this, it is quicker to check everything. */
const MAX_SEPARATE_CHANGES = 20;
/** No access rule reads these fields. */
const DESCRIPTIVE_FIELD = /^(name|display_name|description|metadata|logo_uri|documentation_uri)\b/;

const idsIn = (db: AnyDb, table: string, column: string, id: string | undefined) =>
  db
    .selectFrom(table)
    .select('id')
    .where(column, '=', id ?? '');

const grantsWith = (db: Db, condition: Condition): Query =>
  db.selectFrom('grants').select('id').where(sql<boolean>`consent_id in (select id from consents where ${condition})`);

/** Clients that registered themselves matter only through their grants. */
const operatorsClients = (db: Db) =>
  db.selectFrom('clients').select('id').where('kind', 'in', ['organization', 'resource']);

function everything(db: Db): Queries {
  const all = (table: Kind): Query[] => [db.selectFrom(table).select('id')];
  return { resources: all('resources'), users: all('users'), grants: all('grants'), clients: [operatorsClients(db)] };
}

/** `connections` selects their ids. */
function usingConnections(db: Db, connections: Expression<unknown>): Queries {
  const users = db.selectFrom('users').select('id').where(sql<boolean>`connection_id in ${connections}`);
  const resources = db
    .selectFrom('resource_connections')
    .select('resource_id as id')
    .where(
      sql<boolean>`connection_id in (select id from connections where id in ${connections}
        union all select ${DEFAULTS} from connections where id in ${connections} and is_default = 1)`,
    );
  return { resources: [resources], users: [users], grants: [grantsWith(db, sql`user_id in ${users}`)] };
}

/** A new domain, or a new provider of an organization, can shut out the users of any connection except a bridge. */
function claimsAddresses({ type, organizationId, changes = [] }: ChangeSubject): boolean {
  if (type === 'domain.create' || (type === 'connection.create' && organizationId)) return true;
  return type.startsWith('organization.') && changes.some(({ field }) => field === 'domains');
}

function affectedBy(
  db: Db,
  { type, userId, clientId, resourceId, connectionId, organizationId }: ChangeSubject,
): Queries[] {
  const grants = (column: string, id = ''): Query[] => [grantsWith(db, sql`${sql.ref(column)} = ${id}`)];
  switch (type.split('.')[0]) {
    case 'user':
    case 'consent':
      return [{ users: [idsIn(db, 'users', 'id', userId)], grants: grants('user_id', userId) }];
    case 'client':
    case 'credential':
      return [{ clients: [idsIn(db, 'clients', 'id', clientId)], grants: grants('client_id', clientId) }];
    case 'resource': {
      const own = operatorsClients(db).where('resource_id', '=', resourceId ?? '');
      const withAudience = idsIn(db, 'clients', 'kind', 'organization').where('fields', 'like', '%"audience":["%');
      const resources = [idsIn(db, 'resources', 'id', resourceId)];
      return [{ resources, clients: [own, withAudience], grants: grants('resource_id', resourceId) }];
    }
    case 'connection':
      return [usingConnections(db, idsIn(db, 'connections', 'id', connectionId))];
    case 'organization':
    case 'domain':
      return [
        {
          clients: [idsIn(db, 'clients', 'organization_id', organizationId)],
          grants: grants('organization_id', organizationId),
        },
        usingConnections(db, idsIn(db, 'connections', 'organization_id', organizationId)),
      ];
    default:
      return [];
  }
}

const isDescriptive = ({ type, changes = [] }: ChangeSubject): boolean =>
  type.endsWith('.update') && changes.every(({ field }) => DESCRIPTIVE_FIELD.test(field));

function queriesFor(db: Db, all: ChangeSubject[]): Queries[] {
  const changes = all.filter((change) => !isDescriptive(change));
  if (changes.length > MAX_SEPARATE_CHANGES) return [everything(db)];
  const exceptBridges = db.selectFrom('connections').select('id').where('type', '!=', 'bridge');
  return [
    ...changes.flatMap((change) => affectedBy(db, change)),
    ...(changes.some(claimsAddresses) ? [usingConnections(db, exceptBridges)] : []),
  ];
}

export async function findCandidates(db: Db, changes: ChangeSubject[]): Promise<Candidates> {
  const all = queriesFor(db, changes);
  async function idsOf(kind: Kind): Promise<string[]> {
    const ids = new Set<string>();
    for (const query of all.flatMap((queries) => queries[kind] ?? [])) {
      for (const { id } of await query.execute()) ids.add(id);
      await setImmediate();
    }
    return [...ids];
  }
  return {
    resources: await idsOf('resources'),
    users: await idsOf('users'),
    grants: await idsOf('grants'),
    clients: await idsOf('clients'),
  };
}
