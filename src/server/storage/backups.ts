import { createWriteStream, openSync, rmSync, statSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { randomText, utc } from '../../core/index.js';
import { checkBackup, isEmpty, restoreBackup } from '../../platform/database/backup/copy-in.js';
import { createBackup, type Progress, sumOf } from '../../platform/database/backup/copy-out.js';
import { readHeader } from '../../platform/database/backup/file.js';
import { mayExist, nameOf, openDatabase } from '../../platform/database/database.js';
import type { Db } from '../../platform/database/index.js';
import { isKnownFormat } from '../../platform/database/migrate.js';
import { chownToFolderOwner, ensureDataFolder, moveFile } from '../../platform/files.js';
import type { Settings } from '../settings.js';
import { adviceForEmptyDatabase, markRestore } from './database-markers.js';
import { findMasterKey, keyFileOf } from './master-key.js';
import { activityOf } from './recovery.js';
import { withExisting } from './store.js';

export interface Copied {
  database: string;
  rows: number;
}

/** A mistyped path must not overwrite the database, its key or any other file. */
async function checkReplaceable(path: string): Promise<void> {
  const found = statSync(path, { throwIfNoEntry: false });
  if (found?.isDirectory()) throw new Error(`${path} is a folder; name a file in it`);
  if (!found || (found.isFile() && (!found.size || (await readHeader(path).then(Boolean, () => false))))) return;
  throw new Error(
    `${path} exists and is no backup, so it is not replaced; name another file, or - for standard output`,
  );
}

/** After a crash or on a full disk, the file is either whole or as it was. */
async function intoFile(path: string, write: (to: Writable) => Promise<number>): Promise<number> {
  await checkReplaceable(path);
  const draft = `${path}.${randomText(8)}.tmp`;
  const fd = openSync(draft, 'wx', 0o600);
  try {
    const rows = await write(createWriteStream(draft, { fd, flush: true }));
    moveFile(draft, path);
    return rows;
  } finally {
    rmSync(draft, { force: true });
  }
}

/** A backup needs no master key. The secrets in the backup stay encrypted with that key. */
export function backUp(settings: Settings, to: string | Writable, progress: Progress): Promise<Copied> {
  return withExisting(settings, 'read', async ({ db }) => {
    const write = (stream: Writable): Promise<number> => createBackup(db, stream, progress);
    const isFile = typeof to === 'string';
    const rows = await (isFile ? intoFile(to, write) : write(to)).catch((cause: NodeJS.ErrnoException) => {
      const why = cause.code === 'ENOENT' ? 'its folder does not exist' : cause.code;
      throw cause.syscall ? new Error(`cannot write ${isFile ? to : 'the backup'} (${why})`, { cause }) : cause;
    });
    return { database: nameOf(settings), rows };
  });
}

/** Nothing is written until the file and the key are known to be good. */
export async function restore(
  settings: Settings,
  path: string,
  progress: (step: string) => Progress,
): Promise<Copied & { time: number }> {
  if (path === '-' || statSync(path, { throwIfNoEntry: false })?.isFile() === false)
    throw new Error(`${path} is not a file; a backup is read twice, so it cannot come through a pipe`);
  const header = await readHeader(path);
  await checkBackup(path, header, progress('Checking'));
  if (!isKnownFormat(header.format))
    throw new Error(
      `${path} was written by a newer release of Postern (${header.format}); upgrade Postern to restore it`,
    );
  const masterKey = await findMasterKey(settings, header.sealed_hash_key, `the backup of ${utc(header.time)}`);

  if (!settings.databaseUrl) {
    ensureDataFolder(settings.dataDir);
    chownToFolderOwner(keyFileOf(settings));
  }
  const database = nameOf(settings);
  const checkEmpty = async (db: Db): Promise<void> => {
    if (!(await isEmpty(db, header))) {
      throw new Error(
        `${database} holds data, and a restore replaces none; ${adviceForEmptyDatabase(settings)}, and start no server on it first`,
      );
    }
  };
  // Check before taking the lock, whose error would make the operator stop their servers for nothing.
  if (mayExist(settings)) {
    const seen = await openDatabase(settings, 'beside');
    await checkEmpty(seen).finally(() => seen.destroy());
  }
  const db = await openDatabase(settings, 'alone');
  try {
    await checkEmpty(db);
    await restoreBackup(db, masterKey, path, header, progress('Loading'));
    markRestore(settings);
    // The backup may be of an older format, so this event can be written only after the migrations.
    const message = `restored the backup of ${utc(header.time)}`;
    await activityOf(db, settings).commit(async (_, record) => record({}, { type: 'backup.restore', message }));
  } finally {
    await db.destroy();
  }
  return { database, rows: sumOf(header.rows), time: header.time };
}
