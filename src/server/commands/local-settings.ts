import type { Command } from 'commander';
import { FLAG_SETTINGS } from '../../interfaces/config-file/setting-names.js';
import type { Settings } from '../settings.js';

/** For a command that opens the database directly. The command finds the database as the server does. */
export function addDatabaseFlag(command: Command): Command {
  return command.option('--database-url <url>', FLAG_SETTINGS.DATABASE_URL);
}

export async function localSettings(command: Command): Promise<Settings> {
  const { dataDir, databaseUrl, port } = command.optsWithGlobals();
  const { readSettings } = await import('../settings.js');
  return readSettings(process.env, { DATA_DIR: dataDir, DATABASE_URL: databaseUrl, PORT: port });
}
