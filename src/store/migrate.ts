import { Migrator } from 'kysely';
import { migrations } from '../../migrations/index.js';
import type { Db } from './tables.js';

export async function migrate(db: Db): Promise<void> {
  const migrator = new Migrator({ db, provider: { getMigrations: async () => migrations } });
  const { error } = await migrator.migrateToLatest();
  if (!error) return;
  const { message } = error as Error;
  throw new Error(
    /previously executed migration .* is missing/.test(message)
      ? 'the database was written by a newer release of Postern; upgrade Postern to open it'
      : `cannot migrate the database: ${message}`,
    { cause: error },
  );
}
