import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { credentialsPath } from '../../interfaces/cli/credentials-file.js';
import { type Location, nameOf } from '../../platform/database/database.js';
import { ensureDataFolder, readTextFile, writePrivateFile } from '../../platform/files.js';

// One variable selects the database. If it is set or unset by mistake, a marker file prevents using the wrong one.

const MARKERS = {
  uses: "This folder's server last ran on that database. While this file is here, SQLite is refused in this folder.",
  left: "This folder's data was moved from that database to SQLite. While this file is here, that database is refused.",
};
type Marker = keyof typeof MARKERS;

const pathOf = ({ dataDir }: Location, marker: Marker): string => join(dataDir, `${marker}-postgres.txt`);
const sqliteOf = ({ dataDir }: Location): string => nameOf({ dataDir });

/** The database that the marker file names, if the file exists. */
function read(location: Location, marker: Marker): string | undefined {
  const path = pathOf(location, marker);
  return existsSync(path) ? readTextFile(path)?.split(/\r?\n/)[0] || 'PostgreSQL' : undefined;
}

function write(location: Location, marker: Marker, database: string): void {
  ensureDataFolder(location.dataDir);
  writePrivateFile(pathOf(location, marker), `${database}\n${MARKERS[marker]}\n`);
}

/** For a SQLite file: the PostgreSQL database that has taken its place. */
function movedTo(location: Location): string | undefined {
  return location.databaseUrl ? undefined : read(location, 'uses');
}

/** For a PostgreSQL database: whether SQLite has taken its place. */
function wasLeft(location: Location): boolean {
  return Boolean(location.databaseUrl) && read(location, 'left') === nameOf(location);
}

export function markStart(location: Location): void {
  if (!location.databaseUrl || ![credentialsPath(location.dataDir), sqliteOf(location)].some(existsSync)) return;
  try {
    if (read(location, 'uses') !== nameOf(location)) write(location, 'uses', nameOf(location));
  } catch {
    // A node on PostgreSQL needs no folder that it can write to.
  }
}

/** A restore into SQLite is a move back. A restore into PostgreSQL may be a test, so only a start there is a move. */
export function markRestore(location: Location): void {
  const used = movedTo(location);
  if (used) {
    write(location, 'left', used);
    rmSync(pathOf(location, 'uses'));
  } else if (wasLeft(location)) rmSync(pathOf(location, 'left'));
}

export function checkNotMoved(location: Location): void {
  const used = movedTo(location);
  if (used) {
    throw new Error(
      `this folder's server last ran on ${used}; set POSTERN_DATABASE_URL and POSTERN_MASTER_KEY, or, to use SQLite here, delete ${pathOf(location, 'uses')}`,
    );
  }
  if (wasLeft(location)) {
    throw new Error(
      `this folder's data was moved from ${nameOf(location)} to SQLite; unset POSTERN_DATABASE_URL, or, to use that database again, delete ${pathOf(location, 'left')}`,
    );
  }
}

/** For a server that is about to set a new database up, after which nothing can be restored into it. */
export function checkNothingLeftBehind(location: Location): void {
  if (!location.databaseUrl || !existsSync(sqliteOf(location))) return;
  const source = read(location, 'uses') ?? sqliteOf(location);
  // If the marker names this same database, it was emptied on purpose.
  if (source === nameOf(location)) return;
  throw new Error(
    `${nameOf(location)} can be reached, but is empty, and this folder's data is in ${source}; ` +
      'to bring it along, run `postern backup FILE` with the old settings and `postern restore FILE` with the new; to start afresh, name another --data-dir',
  );
}

/** The advice for a restore into a database that is not empty. */
export function adviceForEmptyDatabase(location: Location): string {
  if (location.databaseUrl) return 'name a new database in POSTERN_DATABASE_URL';
  return movedTo(location)
    ? 'it is from before the move to PostgreSQL, so move that file away'
    : 'name a new folder with --data-dir';
}
