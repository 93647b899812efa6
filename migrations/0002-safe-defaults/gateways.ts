import type { Kysely } from 'kysely';
import type { Seal } from '../seal.js';

export async function migrateGateways(_db: Kysely<unknown>, _seal: Seal): Promise<void> {}
