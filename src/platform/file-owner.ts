import { lchownSync, statSync } from 'node:fs';
import { dirname } from 'node:path';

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
