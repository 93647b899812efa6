import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { decodeText, MAX_CONFIG_BYTES } from '../../core/index.js';
import { FileError } from './errors.js';

const STANDARD_INPUT = '-';

export const lineAt = (text: string, offset: number): number => text.slice(0, offset).split('\n').length;

function readBytes(path: string): Buffer | undefined {
  try {
    if (path === STANDARD_INPUT) return readFileSync(0);
    return statSync(path).size > MAX_CONFIG_BYTES ? undefined : readFileSync(path);
  } catch (cause) {
    const { code } = cause as NodeJS.ErrnoException;
    if (code === 'EISDIR') throw new Error(`${path} is a folder; name a file`, { cause });
    throw new Error(code === 'ENOENT' ? `there is no file ${path}` : `cannot read ${path} (${code})`, { cause });
  }
}

/** Reads UTF-8 or UTF-16, with any line ending. Other encodings are rejected, since names would be misread. */
export function readText(path: string): string {
  const bytes = readBytes(path);
  if (!bytes || bytes.length > MAX_CONFIG_BYTES)
    throw new FileError(path, [{ message: 'the file is larger than the limit of 16 MiB' }]);
  const text = decodeText(bytes).replace(/\r+\n?/g, (breaks) =>
    breaks.endsWith('\n') ? '\n' : '\n'.repeat(breaks.length),
  );
  const bad = text.search(isUtf8(bytes) ? /\0/ : /[\0\ufffd]/);
  if (bad < 0) return text;
  throw new FileError(path, [{ line: lineAt(text, bad), message: 'this is not UTF-8 text; save the file as UTF-8' }]);
}
