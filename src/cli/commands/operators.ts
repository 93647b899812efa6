import type { Command } from 'commander';
import type { DashboardLink, Operator } from '../../sdk/types.js';
import { type Api, connect } from '../connect.js';
import type { Noun } from '../nouns.js';
import { printFields, printLines, report, status } from '../output.js';
import { addExamples, UsageError } from '../usage.js';

async function operatorId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  if (!wanted.includes('@')) return wanted;
  const found = await api<{ operators: Operator[] }>('GET', `/operators?${new URLSearchParams({ email: wanted })}`);
  if (!found.operators[0]) throw new Error(`there is no operator with the email ${wanted}`);
  return found.operators[0].id;
}

const invitation = (link: unknown): string[] => [
  'Send them this link to the dashboard. It works once, within 24 hours:',
  '',
  String(link),
];

export const operators: Noun = {
  plural: 'operators',
  singular: 'operator',
  summary: 'the people who may use the dashboard; an <id> may be an email address',
  resolveId: operatorId,
  route: '/operators',
  sampleId: 'ada@example.com',
  columns: {
    ID: (item) => item.id,
    EMAIL: (item) => item.email,
    NAME: (item) => item.name,
    'LAST LOGIN': (item) => item.last_login_time,
    STATUS: status,
  },
  flags: [
    { usage: '--email <email>', field: 'email', help: 'the address that they sign in with', required: true },
    { usage: '--name <name>', field: 'name', help: 'their name' },
  ],
  create: { examples: ['--email ada@example.com --name Ada'], makesOwnId: true },
  update: '--name "Ada L."',
  show(operator, { sign_in_url: link }) {
    printFields(operator);
    if (link) printLines('', ...invitation(link));
  },
  verbs: {
    invite: ['make a new link to send to an operator', (answer) => invitation(answer.sign_in_url)],
    revoke: ["end an operator's sessions and links", () => ['The operator is signed out everywhere.']],
  },
  deleteWarning: 'their sessions end, and their events keep only their id',
};

export function addDashboard(program: Command): void {
  const command = program
    .command('dashboard')
    .description('print a one-time link that signs you in to the dashboard')
    .option('--email <email>', 'as this operator (the owner, who is made at first use)')
    .action(async ({ email }: { email?: string }) => {
      // The API would take it for absent, and sign in another operator than was meant.
      if (email?.trim() === '') throw new UsageError('--email must not be empty');
      const answer = await connect(command)<DashboardLink>('POST', '/operators:link', { email });
      const who = answer.operator.email ?? answer.operator.name ?? answer.operator.id;
      report(command, { ...answer }, () => {
        printLines(`This link signs you in as ${who}. It works once, within 10 minutes:`, '', answer.sign_in_url);
      });
    });
  addExamples(command, '', '--email ada@example.com');
}
