import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  lchownSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { decodeText } from '../core/index.js';

/** Reads a file as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function readTextFile(path: string): string | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT') return undefined;
    throw new Error(`cannot read ${path} (${code})`, { cause: error });
  }
  return decodeText(bytes);
}

/** Like `readTextFile`, but throws if the file does not exist. */
export function readNamedFile(path: string): string {
  const text = readTextFile(path);
  if (text === undefined) throw new Error(`there is no file ${path}`);
  return text;
}

function withFile(path: string, flags: string, use: (descriptor: number) => void): void {
  const descriptor = openSync(path, flags, 0o600);
  try {
    use(descriptor);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** A rename that survives a power failure. */
export function moveFile(from: string, to: string): void {
  renameSync(from, to);
  if (process.platform !== 'win32') withFile(dirname(to), 'r', () => undefined);
}

/** Writes a file that only its owner can read. After a crash, the file is either complete or unchanged. */
export function writePrivateFile(path: string, text: string): void {
  const draft = `${path}.${process.pid}.tmp`;
  try {
    rmSync(draft, { force: true });
    withFile(draft, 'wx', (descriptor) => writeFileSync(descriptor, text));
    chownToFolderOwner(draft);
    moveFile(draft, path);
  } catch (cause) {
    rmSync(draft, { force: true });
    throw new Error(`cannot write ${path} (${(cause as NodeJS.ErrnoException).code})`, { cause });
  }
}

/** The suffix for the name of an old file that is kept when a new file replaces it. */
export const archiveSuffix = (): string => `until-${new Date().toISOString().replace(/[:.]/g, '')}`;

/** The folder is often inside a project, and may hold that project's own files too. */
function keepOutOfGit(dataDir: string): void {
  const path = join(dataDir, '.gitignore');
  if (existsSync(path)) return;
  try {
    writePrivateFile(path, "# Postern's data and secrets\n/postern.db*\n/master.key*\n/*.env\n/*-postgres.txt\n");
  } catch {
    // This file is optional, so a full disk must not stop the server from starting.
  }
}

export function ensureDataFolder(dataDir: string): void {
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    accessSync(dataDir, constants.W_OK);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    throw new Error(`cannot use ${dataDir} as the data folder (${code}); set POSTERN_DATA_DIR to a writable one`, {
      cause,
    });
  }
  keepOutOfGit(dataDir);
}

/** A file that a command under sudo makes in the data folder must stay readable to the server's user. */
export function chownToFolderOwner(path: string): void {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = statSync(dirname(path));
  try {
    // Use lchown, because the folder's owner could have put a symbolic link at this path.
    if (uid !== 0) lchownSync(path, uid, gid);
  } catch {
    // There may be no such file, and some mounted folders have no owners.
  }
}
