import type { OperatorPolicy } from '../../../sdk/types.js';
import { sendChange, withDryRun } from '../changes.js';
import { connect } from '../connect.js';
import type { Customization, EntityCommands } from '../entity-commands.js';
import { addFlags } from '../flags.js';
import { printFields, printLines, report } from '../output.js';
import { addExamples } from '../usage.js';

const invitation = (link: unknown): string[] => [
  'Send them this link to the dashboard. It works once, within 24 hours:',
  '',
  String(link),
];

export const RESET = 'The second factor is removed, and the operator is signed out everywhere.';

function addPolicy({ group }: EntityCommands): void {
  const command = group.command('policy').description('show or change what is asked of every operator');
  addExamples(command, '', '--require-second-factor', '--no-require-second-factor');
  const help = 'let an operator without one do nothing but set one up';
  const readFields = addFlags(command, [
    { usage: '--require-second-factor', field: 'require_second_factor', help, on: true },
  ]);
  withDryRun(command).action(async () => {
    const [api, route, body] = [connect(group), '/operator_policy', await readFields()];
    const answer = await (Object.keys(body).length
      ? sendChange(command, api, { method: 'PATCH', route, body })
      : api('GET', route));
    if (!answer) return;
    const isRequired = (answer.operator_policy as OperatorPolicy).require_second_factor;
    report(group, answer, [`A second factor is ${isRequired ? 'required of' : 'optional for'} every operator.`]);
  });
}

export const operators: Customization = {
  idNote: 'an <id> may be an email address',
  sampleId: 'ada@example.com',
  createExamples: ['--email ada@example.com --name Ada --role support'],
  updateExample: '--role viewer',
  show(operator, { sign_in_url: link }) {
    printFields(operator);
    if (link) printLines('', ...invitation(link));
  },
  done: {
    invite: (answer) => invitation(answer.sign_in_url),
    revoke: () => ['The operator is signed out everywhere.'],
    reset_second_factor: () => [RESET],
  },
  addMore: addPolicy,
};
