import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { pipeline, type Readable, type Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline as pipeAll } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { z } from 'zod';

// A backup is gzipped lines of JSON: a header, then runs of rows, and last the SHA-256 of all that came before.

const VERSION = 1;

const headerSchema = z.object({
  postern_backup: z.int(),
  /** The last migration of the database that it was taken from. */
  format: z.string(),
  time: z.int(),
  sealed_hash_key: z.string(),
  rows: z.record(z.string(), z.int()),
});
export type Header = z.infer<typeof headerSchema>;

export interface Run {
  table: string;
  rows: Record<string, string | number | null>[];
}

class Unreadable extends Error {}

export function writeBackup(
  to: Writable,
  header: Omit<Header, 'postern_backup'>,
  runs: AsyncIterable<Run>,
): Promise<void> {
  async function* lines(): AsyncIterable<string> {
    const hash = createHash('sha256');
    function line(value: object): string {
      const text = `${JSON.stringify(value)}\n`;
      hash.update(text);
      return text;
    }
    yield line({ postern_backup: VERSION, ...header });
    for await (const run of runs) yield line(run);
    yield `${JSON.stringify({ sha256: hash.digest('hex') })}\n`;
  }
  return pipeAll(lines, createGzip({ level: 3 }), to);
}

/** Whoever downloaded it may have unpacked it. */
async function openUnpacked(path: string): Promise<Readable> {
  const magic = await buffer(createReadStream(path, { start: 0, end: 1 }));
  const file = createReadStream(path);
  return magic.toString('hex') === '1f8b' ? pipeline(file, createGunzip(), () => undefined) : file;
}

/** Node's readline would also split at U+2028, which JSON leaves as it is. */
async function* linesOf(path: string): AsyncGenerator<string> {
  let begun = '';
  for await (const text of (await openUnpacked(path)).setEncoding('utf8') as AsyncIterable<string>) {
    const [first = '', ...more] = text.split('\n');
    begun += first;
    if (!begun.startsWith('{') && begun) throw new SyntaxError('a line is no object');
    for (const line of more) {
      yield begun;
      begun = line;
    }
  }
  if (begun) yield begun;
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

/** What it has yielded counts only if it ends without an error. */
export async function* readRuns(path: string): AsyncGenerator<Run> {
  const hash = createHash('sha256');
  let isWhole = false;
  try {
    for await (const line of linesOf(path)) {
      if (isWhole) throw new Unreadable(damaged(path, 'something follows its end'));
      const value = JSON.parse(line);
      if ('sha256' in value) {
        isWhole = value.sha256 === hash.digest('hex');
        if (!isWhole) throw new Unreadable(damaged(path, 'its checksum is wrong'));
        continue;
      }
      hash.update(`${line}\n`);
      if ('table' in value) yield value;
    }
  } catch (cause) {
    throw explain(path, cause, damaged(path, 'it is cut short, or a part of it has changed'));
  }
  if (!isWhole) throw new Error(damaged(path, 'it is cut short'));
}
