import type { Kysely } from 'kysely';

export async function migrateConnections(_db: Kysely<unknown>): Promise<void> {}
