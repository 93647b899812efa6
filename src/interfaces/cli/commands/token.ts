import type { Command } from 'commander';
import { requestToken } from '../../../sdk/token-source.js';
import { explainUnreachable, findServer } from '../connect.js';
import { list } from '../flags.js';
import { report } from '../output.js';
import { readSecret } from '../prompts.js';
import { addExamples } from '../usage.js';

export function addToken(program: Command): void {
  const command = program
    .command('token')
    .description('get a token for a machine client; the secret comes from a prompt or standard input')
    .requiredOption('--client-id <id>', 'the client (required)')
    .option('--scope <scope>', 'ask for only this; repeatable', list)
    .action(async ({ clientId, scope }: { clientId: string; scope?: string[] }) => {
      const url = findServer(command);
      const answer = await requestToken({ url, clientId, clientSecret: await readSecret(), scopes: scope }).catch(
        explainUnreachable,
      );
      report(command, { ...answer }, [answer.access_token]);
    });
  addExamples(command, '--client-id m2morg_123', '--client-id m2morg_123 --scope deploy:read --json < secret.txt');
}
