import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { decodeText, printable } from '../../core/index.js';
import { UsageError } from './usage.js';

/** Resolves to "" on Ctrl-C or Ctrl-D. */
async function ask(question: string, output: NodeJS.WritableStream): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output, terminal: true });
  // Print the question only now, when the terminal's echo is off.
  if (output !== process.stderr) process.stderr.write(question);
  const reply = await Promise.race([
    terminal.question(question).catch(() => ''),
    new Promise<string>((resolve) => terminal.once('close', () => resolve(''))),
  ]);
  terminal.close();
  return reply.trim();
}

export async function confirm(question: string, verb = 'deleted'): Promise<void> {
  if (!/^y(es)?$/i.test(await ask(`${printable(question)} [y/N] `, process.stderr)))
    throw new Error(`nothing was ${verb}`);
}

/** Reads from a hidden prompt or standard input. Never from a flag, which other users of the machine can see. */
export async function readSecret(what = 'Client secret'): Promise<string> {
  const { stdin } = process;
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  const secret = stdin.isTTY ? await ask(`${what}: `, nowhere) : decodeText(await buffer(stdin)).trim();
  if (stdin.isTTY) process.stderr.write('\n');
  if (!secret)
    throw new UsageError(`no ${what.toLowerCase()} was given; type it at the prompt, or pipe it to standard input`);
  return secret;
}
