import type { Command } from 'commander';
import type { Impact } from '../../core/impact.js';
import { sentence } from '../../core/phrases.js';
import { printable } from '../../core/text.js';
import type { Api, Json } from './connect.js';
import { report } from './output.js';
import { confirm } from './prompts.js';

// Sends a change to the API, or with --dry-run shows only what it would break.

export interface Change {
  method: string;
  route: string;
  body?: Json;
}

export const withDryRun = (command: Command): Command =>
  command.option('--dry-run', 'show what it would break, and change nothing');

export const impactLines = ({ effects }: Impact): string[] => effects.map((effect) => `! ${sentence(effect)}`);

const dryRun = (api: Api, { method, route, body }: Change): Promise<{ impact: Impact }> =>
  api(method, `${route}?dry_run=true`, body);

/** Returns the API's answer. After a dry run, it has printed the impact and returns undefined. */
export async function sendChange(command: Command, api: Api, change: Change): Promise<Json | undefined> {
  if (!command.opts().dryRun) return api(change.method, change.route, change.body);
  const answer = await dryRun(api, change);
  const lines = impactLines(answer.impact);
  report(command, answer, [
    ...(lines.length ? lines : ['Nobody loses access.']),
    '',
    'This was a dry run, and nothing was changed.',
  ]);
  return undefined;
}

/** Like `sendChange`, for a delete. On a terminal, it first shows the impact and asks the question. */
export async function sendDelete(
  command: Command,
  api: Api,
  route: string,
  question: () => Promise<string>,
): Promise<Json | undefined> {
  const [change, { yes, dryRun: isDryRun }] = [{ method: 'DELETE', route }, command.opts()];
  if (!yes && !isDryRun && process.stdin.isTTY) {
    for (const line of impactLines((await dryRun(api, change)).impact)) console.error(printable(line));
    await confirm(await question());
  }
  return sendChange(command, api, change);
}
