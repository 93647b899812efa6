import type { Command } from 'commander';
import { path } from '../../sdk/management.js';
import type { DashboardLink, Operator, OperatorPolicy } from '../../sdk/types.js';
import { type Api, connect } from '../connect.js';
import { addFlags } from '../flags.js';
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

const RESET = 'The second factor is removed, and the operator is signed out everywhere.';

function addPolicy(group: Command): void {
  const command = group.command('policy').description('show or change what is asked of every operator');
  addExamples(command, '', '--require-second-factor', '--no-require-second-factor');
  const help = 'let an operator without one do nothing but set one up';
  const readFields = addFlags(command, [
    { usage: '--require-second-factor', field: 'require_second_factor', help, on: true },
  ]);
  command.action(async () => {
    const [api, patch] = [connect(group), await readFields()];
    const answer: { operator_policy: OperatorPolicy } = await (Object.keys(patch).length
      ? api('PATCH', '/operator_policy', patch)
      : api('GET', '/operator_policy'));
    const isRequired = answer.operator_policy.require_second_factor;
    report(group, answer, () =>
      printLines(`A second factor is ${isRequired ? 'required of' : 'optional for'} every operator.`),
    );
  });
}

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
    'SECOND FACTOR': (item) => item.has_second_factor,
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
    reset_second_factor: ["remove an operator's second factor, and end their sessions and links", () => [RESET]],
  },
  addMore: addPolicy,
  deleteWarning: 'their sessions end, and their events keep only their id',
};

async function printLink(flags: { email?: string; resetSecondFactor?: true }, command: Command): Promise<void> {
  const { email, resetSecondFactor } = flags;
  // The API would take it for absent, and sign in another operator than was meant.
  if (email?.trim() === '') throw new UsageError('--email must not be empty');
  const api = connect(command);
  const link = (): Promise<DashboardLink> => api('POST', '/operators:link', { email });
  let answer: DashboardLink & { warnings?: string[] } = await link();
  if (resetSecondFactor) {
    // That link told who is meant, and that they may sign in. The reset voids it.
    const route = path`/operators/${answer.operator.id}:reset_second_factor`;
    const { warnings } = await api<{ warnings?: string[] }>('POST', route);
    answer = { ...(await link()), warnings };
  }
  const { operator, sign_in_url, warnings } = answer;
  const who = operator.email ?? operator.name ?? operator.id;
  const how = operator.has_second_factor ? ', with a code from your authenticator app' : '';
  report(command, { ...answer }, () => {
    if (resetSecondFactor && !warnings) printLines(RESET);
    printLines(`This link signs you in as ${who}${how}. It works once, within 10 minutes:`, '', sign_in_url);
  });
}

export function addDashboard(program: Command): void {
  const command = program
    .command('dashboard')
    .description('print a one-time link that signs you in to the dashboard')
    .option('--email <email>', 'as this operator (the owner, who is made at first use)')
    .option('--reset-second-factor', 'first remove their second factor, and end their sessions and links')
    .action(printLink);
  addExamples(command, '', '--email ada@example.com', '--reset-second-factor --email ada@example.com');
}
