import type { Db } from '../platform/database/tables.js';
import { countOf } from './paging.js';

// How much goes with an object when it is deleted.

export function consentsOf(
  db: Db,
  by: 'resource_id' | 'client_id' | 'user_id' | 'organization_id',
  id: string,
): Promise<number> {
  return countOf(db.selectFrom('consents').where(by, '=', id));
}

export function clientsOf(db: Db, by: 'resource_id' | 'organization_id', id: string): Promise<number> {
  return countOf(db.selectFrom('clients').where(by, '=', id));
}

export async function ofConnection(db: Db, id: string): Promise<Record<'users' | 'consents', number>> {
  const users = db.selectFrom('users').where('connection_id', '=', id);
  return {
    users: await countOf(users),
    consents: await countOf(db.selectFrom('consents').where('user_id', 'in', users.select('id'))),
  };
}

export async function ofOrganization(db: Db, id: string): Promise<Record<'domains' | 'connections' | 'users', number>> {
  const connections = db.selectFrom('connections').where('organization_id', '=', id);
  return {
    domains: await countOf(db.selectFrom('domains').where('organization_id', '=', id)),
    connections: await countOf(connections),
    users: await countOf(db.selectFrom('users').where('connection_id', 'in', connections.select('id'))),
  };
}
