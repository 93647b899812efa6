import { basename, dirname, relative } from 'node:path';
import type { Command } from 'commander';
import { shellWord } from '../../core/index.js';

export class UsageError extends Error {}

/** The command has already printed the error, so only the exit status remains to be set. */
export class ReportedFailure extends Error {}

/** How this program was started, for printing commands that the user can copy. */
export function commandName(): string {
  const script = process.argv[1] ?? '';
  // A command in node_modules/.bin is not on the PATH.
  if (basename(dirname(script)) === '.bin') return shellWord(relative('.', script));
  return script.endsWith('.js') ? `node ${shellWord(relative('.', script))}` : 'postern';
}

/** Each example is what follows the command's own words. */
export function addExamples(command: Command, ...examples: string[]): Command {
  const words = (each: Command | null): string[] => (each ? [...words(each.parent), each.name()] : []);
  const lines = examples.map((example) => `  ${[...words(command), example].join(' ').trim()}`);
  return command.addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}
