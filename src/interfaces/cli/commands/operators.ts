import type { Command } from 'commander';
import type { Operator, OperatorPolicy } from '../../../sdk/types.js';
import { type Api, connect } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { addFlags } from '../flags.js';
import { printFields, printLines, report, status } from '../output.js';
import { addExamples } from '../usage.js';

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

export const RESET = 'The second factor is removed, and the operator is signed out everywhere.';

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
