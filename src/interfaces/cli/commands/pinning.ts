import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { decodeText } from '../../../core/index.js';
import { readNamedFile } from '../../../platform/files.js';
import { path } from '../../../sdk/management.js';
import { connect, type Json } from '../connect.js';
import { report } from '../output.js';
import { addExamples } from '../usage.js';

const SAMPLE = 'https://app.example.com/client.json';

async function readDocument(file: string): Promise<unknown> {
  const text = file === '-' ? decodeText(await buffer(process.stdin)) : readNamedFile(file);
  const source = file === '-' ? 'standard input' : file;
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch (cause) {
    throw new Error(`${source} is not valid JSON: ${(cause as Error).message}`, { cause });
  }
  // The API would treat null or "" as no document, and pin the fetched document instead.
  if (!document) throw new Error(`${source} must hold a JSON object`);
  return document;
}

export function addPinning(group: Command): void {
  addExamples(group.command('pin <url>'), SAMPLE, `${SAMPLE} --file client.json`)
    .description("fix a client's metadata document, so that it is no longer fetched")
    .option('--file <file>', 'the document, if Postern cannot fetch it; - is standard input')
    .action(async (id: string, { file }: { file?: string }) => {
      const body = { document: file === undefined ? undefined : await readDocument(file) };
      const answer = await connect(group)('POST', path`/clients/${id}:pin`, body);
      const { name, fetch_time, redirect_uris } = answer.client as Json;
      report(group, answer, [
        `Pinned ${name} as of ${fetch_time}, with the redirect URIs:`,
        ...(redirect_uris as string[]).map((uri) => `  ${uri}`),
      ]);
    });

  addExamples(group.command('unpin <url>'), SAMPLE)
    .description('undo pin')
    .action(async (id: string) => {
      const answer = await connect(group)('POST', path`/clients/${id}:unpin`);
      report(group, answer, ['The document will be fetched again at its next use.']);
    });
}
