import { type SelectQueryBuilder, sql } from 'kysely';
import type { Db } from '../store/tables.js';

// How much goes with an object when it is deleted.

async function count<Tables, Table extends keyof Tables>(
  query: SelectQueryBuilder<Tables, Table, object>,
): Promise<number> {
  const counting = query.select(sql<number>`count(*)`.as('total')).$castTo<{ total: number }>();
  return Number((await counting.executeTakeFirstOrThrow()).total);
}

export function consentsOf(
  db: Db,
  by: 'resource_id' | 'client_id' | 'user_id' | 'organization_id',
  id: string,
): Promise<number> {
  return count(db.selectFrom('consents').where(by, '=', id));
}

export function clientsOf(db: Db, by: 'resource_id' | 'organization_id', id: string): Promise<number> {
  return count(db.selectFrom('clients').where(by, '=', id));
}

export async function ofConnection(db: Db, id: string): Promise<Record<'users' | 'consents', number>> {
  const users = db.selectFrom('users').where('connection_id', '=', id);
  return {
    users: await count(users),
    consents: await count(db.selectFrom('consents').where('user_id', 'in', users.select('id'))),
  };
}

export async function ofOrganization(db: Db, id: string): Promise<Record<'domains' | 'connections' | 'users', number>> {
  const connections = db.selectFrom('connections').where('organization_id', '=', id);
  return {
    domains: await count(db.selectFrom('domains').where('organization_id', '=', id)),
    connections: await count(connections),
    users: await count(db.selectFrom('users').where('connection_id', 'in', connections.select('id'))),
  };
}
