import type { Command } from 'commander';
import { connect, type Json } from '../connect.js';
import { type Columns, printTable, report } from '../output.js';
import { addExamples } from '../usage.js';

const COLUMNS: Columns = {
  KID: (key) => key.id,
  ALG: (key) => key.alg,
  STATUS: (key) => key.status,
  'PUBLISHED SINCE': (key) => key.create_time,
  UNTIL: (key) => key.expire_time,
};

export function addKeys(program: Command): void {
  const group = program.command('keys').description('the keys that sign tokens');
  addExamples(group, 'list', 'rotate');

  async function show(method: string, route: string): Promise<void> {
    const answer = await connect(group)(method, route);
    report(group, answer, () => printTable(COLUMNS, answer.keys as Json[]));
  }
  addExamples(group.command('list').alias('ls'), '', '--json')
    .description('list the published keys')
    .action(() => show('GET', '/keys'));
  addExamples(group.command('rotate'), '')
    .description('have the next key start to sign; the old one stays published while its tokens live')
    .action(() => show('POST', '/keys:rotate'));
}
