import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Location, nameOf } from '../store/database.js';
import { credentialsPath } from './credentials-file.js';
import { readTextFile, writePrivateFile } from './private-files.js';

// One variable chooses the database. These keep a data folder from being used with the wrong one when it is forgotten, or set too early.

const noteOf = ({ dataDir }: Location): string => join(dataDir, 'uses-postgres.txt');
const sqliteOf = ({ dataDir }: Location): string => nameOf({ dataDir });

/** For a server that has started on PostgreSQL. */
export function notePostgres(location: Location): void {
  if (!location.databaseUrl || ![credentialsPath(location.dataDir), sqliteOf(location)].some(existsSync)) return;
  const note = `${nameOf(location)}\nThis folder's server last ran on that database. While this file is here, Postern uses no SQLite in this folder.\n`;
  try {
    if (readTextFile(noteOf(location)) !== note) writePrivateFile(noteOf(location), note);
  } catch {
    // A node on PostgreSQL needs no folder that it can write to.
  }
}

/** For a restore into SQLite, which is the way back. */
export function forgetPostgres(location: Location): void {
  if (!location.databaseUrl) rmSync(noteOf(location), { force: true });
}

export function checkNotMoved(location: Location): void {
  const note = noteOf(location);
  if (location.databaseUrl || !existsSync(note)) return;
  const [database] = readTextFile(note)?.split(/\r?\n/) ?? [];
  throw new Error(
    `this folder's server last ran on ${database || 'PostgreSQL'}; set POSTERN_DATABASE_URL and POSTERN_MASTER_KEY, or, to use SQLite here, delete ${note}`,
  );
}

/** For a server that is about to set a new database up, after which nothing can be restored into it. */
export function checkNothingLeftBehind(location: Location): void {
  if (!location.databaseUrl || !existsSync(sqliteOf(location))) return;
  throw new Error(
    `${nameOf(location)} can be reached, but is empty, and this folder has data in ${sqliteOf(location)}; ` +
      'to bring it along, run `postern backup FILE` without POSTERN_DATABASE_URL and `postern restore FILE` with it; to start afresh, name another --data-dir',
  );
}
