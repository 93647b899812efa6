import { createWriteStream, openSync, rmSync, statSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { utc } from '../http/phrases.js';
import { checkBackup, copyIn, isEmpty } from '../store/backup/copy-in.js';
import { copyOut, type Progress, sumOf } from '../store/backup/copy-out.js';
import { readHeader } from '../store/backup/file.js';
import { mayExist, nameOf, openDatabase } from '../store/database.js';
import { isKnownFormat } from '../store/migrate.js';
import { giveToFolderOwner } from '../store/ownership.js';
import { randomText } from '../store/random.js';
import type { Db } from '../store/tables.js';
import { withExisting } from './data.js';
import { findMasterKey, keyFileOf } from './master-key.js';
import { ensureDataFolder, moveFile } from './private-files.js';
import { recordCommand } from './recovery.js';
import type { Settings } from './settings.js';
import { noteRestore, wayToEmpty } from './which-database.js';

export interface Copied {
  database: string;
  rows: number;
}

/** A slip of the hand must not replace the database, its key or anything else. */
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

/** It needs no master key, and the copy opens nothing without one. */
export function backUp(settings: Settings, to: string | Writable, progress: Progress): Promise<Copied> {
  return withExisting(settings, 'read', async ({ db }) => {
    const write = (stream: Writable): Promise<number> => copyOut(db, stream, progress);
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
    giveToFolderOwner(keyFileOf(settings));
  }
  const database = nameOf(settings);
  const checkEmpty = async (db: Db): Promise<void> => {
    if (!(await isEmpty(db, header))) {
      throw new Error(
        `${database} holds data, and a restore replaces none; ${wayToEmpty(settings)}, and start no server on it first`,
      );
    }
  };
  // Before the lock, whose refusal would have someone stop their servers for nothing.
  if (mayExist(settings)) {
    const seen = await openDatabase(settings, 'beside');
    await checkEmpty(seen).finally(() => seen.destroy());
  }
  const db = await openDatabase(settings, 'alone');
  try {
    await checkEmpty(db);
    await copyIn(db, masterKey, path, header, progress('Loading'));
    noteRestore(settings);
    await recordCommand(db, settings, {}, 'backup.restore', `restored the backup of ${utc(header.time)}`);
  } finally {
    await db.destroy();
  }
  return { database, rows: sumOf(header.rows), time: header.time };
}
