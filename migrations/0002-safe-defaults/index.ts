import type { Kysely } from 'kysely';
import type { Seal } from '../seal.js';
import { migrateConnections } from './connections.js';
import { migrateGateways } from './gateways.js';
import { migrateUsers } from './users.js';

export async function up(db: Kysely<unknown>, seal: Seal): Promise<void> {
  await migrateConnections(db);
  await migrateUsers(db);
  await migrateGateways(db, seal);
}
