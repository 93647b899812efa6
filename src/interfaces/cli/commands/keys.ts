import type { Command } from 'commander';
import { path } from '../../../sdk/management.js';
import { connect, type Json } from '../connect.js';
import { type Columns, printTable, report } from '../output.js';
import { confirm } from '../prompts.js';
import { addExamples, UsageError } from '../usage.js';

const COLUMNS: Columns = {
  KID: (key) => key.id,
  ALG: (key) => key.alg,
  STATUS: (key) => key.status,
  'PUBLISHED SINCE': (key) => key.create_time,
  UNTIL: (key) => key.expire_time,
};

export function addKeys(program: Command): void {
  const group = program.command('keys').description('the keys that sign tokens');
  addExamples(group, 'list', 'rotate', 'revoke --all');

  async function show(method: string, route: string): Promise<void> {
    const answer = await connect(group)(method, route);
    report(group, answer, () => printTable(COLUMNS, answer.keys as Json[]));
  }
  addExamples(group.command('list').alias('ls'), '', '--json')
    .description('list the published keys')
    .action(() => show('GET', '/keys'));
  addExamples(group.command('rotate'), '')
    .description('have the next key start to sign; the old one stays published while its tokens live')
    .option('-y, --yes', 'do not ask first if the next key is new')
    .action(async ({ yes }: { yes?: boolean }) => {
      if (!yes && process.stdin.isTTY) {
        const { rotation_warnings: warnings } = await connect(group)<{ rotation_warnings: string[] }>('GET', '/keys');
        if (warnings.length) await confirm(`Warning: ${warnings.join('; ')}. Rotate anyway?`, 'rotated');
      }
      await show('POST', '/keys:rotate');
    });
  addExamples(group.command('revoke'), 'key_123', '--all')
    .description('withdraw a leaked key at once: its access tokens stop working, and clients refresh them')
    .argument('[kid]', "the key's id")
    .option('--all', 'every key, the next one too, as after a leak of the database with its master key')
    .option('-y, --yes', 'do not ask first')
    .action(async (kid: string | undefined, { all, yes }: { all?: boolean; yes?: boolean }) => {
      if (all ? kid !== undefined : !kid?.trim()) throw new UsageError("give either a key's id or --all");
      if (!yes && process.stdin.isTTY)
        await confirm(`Revoke ${kid ?? 'every key'}? Each access token that it signed stops working.`, 'revoked');
      await show('POST', kid ? path`/keys/${kid.trim()}:revoke` : '/keys:replace');
    });
}
