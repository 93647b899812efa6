import { relative } from 'node:path';

export class UsageError extends Error {}

/** How this program was called, for commands that the reader is to type. */
export function commandName(): string {
  const script = process.argv[1] ?? '';
  return script.endsWith('.js') ? `node ${shellWord(relative('.', script))}` : 'postern';
}

export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

export function examples(...commands: string[]): string {
  return `\nExamples:\n${commands.map((command) => `  postern ${command}`).join('\n')}`;
}
