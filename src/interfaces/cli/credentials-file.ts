import { join } from 'node:path';
import { archiveSuffix, ensureDataFolder, readTextFile, writePrivateFile } from '../../platform/files.js';
import { readEnvFile } from '../config-file/env-file.js';

export function credentialsPath(dataDir: string): string {
  return join(dataDir, 'credentials.env');
}

function readLines(dataDir: string): string | undefined {
  return readTextFile(credentialsPath(dataDir))?.replace(/\r\n?/g, '\n');
}

export function readCredentials(dataDir: string): Partial<Record<string, string>> | undefined {
  if (readLines(dataDir) === undefined) return undefined;
  const values = [...readEnvFile(credentialsPath(dataDir))].map(([name, definition]) => {
    if ('error' in definition) throw new Error(definition.error);
    return [name, definition.value];
  });
  return Object.fromEntries(values);
}

/** Keeps a copy of the old file, which may hold another database's only credential. Returns the copy's path. */
export function writeCredentials(dataDir: string, id: string, secret: string, localUrl: string): string | undefined {
  const lines = [
    '# The first management credential. It may do everything, and the postern command reads it from here.',
    `POSTERN_CLIENT_ID=${id}`,
    `POSTERN_CLIENT_SECRET=${secret}`,
    '# Kept up to date at each start.',
    `POSTERN_API_URL=${localUrl}`,
  ];
  ensureDataFolder(dataDir);
  const before = readLines(dataDir);
  const kept = join(dataDir, `credentials.${archiveSuffix()}.env`);
  if (before) writePrivateFile(kept, before);
  writePrivateFile(credentialsPath(dataDir), `${lines.join('\n')}\n`);
  return before ? kept : undefined;
}

/** Updates the URL after a change of port, and keeps the rest of the file. */
export function updateLocalUrl(dataDir: string, localUrl: string): void {
  const before = readLines(dataDir);
  const after = before?.replace(/^(\s*(?:export\s+)?POSTERN_API_URL\s*=).*$/m, `$1${localUrl}`);
  if (after !== undefined && after !== before) writePrivateFile(credentialsPath(dataDir), after);
}
