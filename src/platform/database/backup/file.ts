import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { pipeline, type Readable, type Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline as pipeAll } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { z } from 'zod';

// A backup is gzipped JSON lines: a header, then batches of rows, and last the SHA-256 of all earlier lines.

const VERSION = 1;

const headerSchema = z.object({
  postern_backup: z.int(),
  /** The last migration that had run on the source database. */
  format: z.string(),
  time: z.int(),
  sealed_hash_key: z.string(),
  rows: z.record(z.string(), z.int()),
});
export type Header = z.infer<typeof headerSchema>;

export interface Batch {
  table: string;
  rows: Record<string, string | number | null>[];
}

class Unreadable extends Error {}

export function writeBackup(
  to: Writable,
  header: Omit<Header, 'postern_backup'>,
  batches: AsyncIterable<Batch>,
): Promise<void> {
  async function* lines(): AsyncIterable<string> {
    const hash = createHash('sha256');
    function line(value: object): string {
      const text = `${JSON.stringify(value)}\n`;
      hash.update(text);
      return text;
    }
    yield line({ postern_backup: VERSION, ...header });
    for await (const batch of batches) yield line(batch);
    yield `${JSON.stringify({ sha256: hash.digest('hex') })}\n`;
  }
  return pipeAll(lines, createGzip({ level: 3 }), to);
}

/** Also accepts an uncompressed file, because a download may have unpacked the backup. */
async function openUnpacked(path: string): Promise<Readable> {
  const magic = await buffer(createReadStream(path, { start: 0, end: 1 }));
  const file = createReadStream(path);
  return magic.toString('hex') === '1f8b' ? pipeline(file, createGunzip(), () => undefined) : file;
}

/** Node's readline would also split at U+2028, which JSON leaves as it is. */
async function* linesOf(path: string): AsyncGenerator<string> {
  let partialLine = '';
  for await (const text of (await openUnpacked(path)).setEncoding('utf8') as AsyncIterable<string>) {
    const [first = '', ...more] = text.split('\n');
    partialLine += first;
    if (!partialLine.startsWith('{') && partialLine) throw new SyntaxError('a line is no object');
    for (const line of more) {
      yield partialLine;
      partialLine = line;
    }
  }
  if (partialLine) yield partialLine;
}

function explain(path: string, cause: unknown, otherwise: string): Error {
  const { code, syscall } = cause as NodeJS.ErrnoException;
  if (cause instanceof Unreadable) return cause;
  if (syscall) return new Error(code === 'ENOENT' ? `there is no file ${path}` : `cannot read ${path} (${code})`);
  return new Error(otherwise, { cause });
}

const damaged = (path: string, how: string): string => `the backup ${path} is damaged: ${how}; use another copy`;

export async function readHeader(path: string): Promise<Header> {
  try {
    for await (const line of linesOf(path)) {
      const value = JSON.parse(line);
      if (value.postern_backup > VERSION)
        throw new Unreadable(`${path} was written by a newer release of Postern; upgrade Postern to restore it`);
      return headerSchema.parse(value);
    }
    throw new Unreadable(`${path} is empty`);
  } catch (cause) {
    throw explain(path, cause, `${path} is not a file that \`postern backup\` wrote, or it is damaged`);
  }
}

/** The checksum is verified last, so the yielded rows are valid only if the generator ends without an error. */
export async function* readBatches(path: string): AsyncGenerator<Batch> {
  const hash = createHash('sha256');
  let isComplete = false;
  try {
    for await (const line of linesOf(path)) {
      if (isComplete) throw new Unreadable(damaged(path, 'something follows its end'));
      const value = JSON.parse(line);
      if ('sha256' in value) {
        isComplete = value.sha256 === hash.digest('hex');
        if (!isComplete) throw new Unreadable(damaged(path, 'its checksum is wrong'));
        continue;
      }
      hash.update(`${line}\n`);
      if ('table' in value) yield value;
    }
  } catch (cause) {
    throw explain(path, cause, damaged(path, 'it is cut short, or a part of it has changed'));
  }
  if (!isComplete) throw new Error(damaged(path, 'it is cut short'));
}
