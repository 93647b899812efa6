import { chownSync, statSync } from 'node:fs';
import { dirname } from 'node:path';

/** A file that a command under sudo makes in the data folder must stay readable to the server's user. */
export function giveToFolderOwner(path: string): void {
  if (process.geteuid?.() !== 0) return;
  const { uid, gid } = statSync(dirname(path));
  try {
    if (uid !== 0) chownSync(path, uid, gid);
  } catch {
    // Some mounted folders have no owners to give to.
  }
}
