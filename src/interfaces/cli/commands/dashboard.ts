import type { Command } from 'commander';
import { collection, path } from '../../../sdk/management.js';
import type { DashboardLink, Operator } from '../../../sdk/types.js';
import { type Api, connect, type Json } from '../connect.js';
import { printLines, report } from '../output.js';
import { addExamples, UsageError } from '../usage.js';
import { RESET } from './operators.js';

const makeLink = (api: Api, email: string | undefined): Promise<DashboardLink> =>
  api('POST', '/operators:link', { email });

/** The operator that a link would be for. */
async function findOperator(api: Api, email: string | undefined): Promise<Operator> {
  const operators = collection<Operator, Json, Json>(api, '/operators', 'operator', 'operators');
  // Only the owner can be without an email address.
  for await (const operator of operators.all(email ? { email } : {}))
    if (!operator.disabled && (email || !operator.email)) return operator;
  // Requesting a link finds an owner who has an email address, or explains why nobody can sign in.
  return (await makeLink(api, email)).operator;
}

/** Returns the API's warnings. A reset invalidates the operator's links, so call this before creating a link. */
async function resetFactor(api: Api, email: string | undefined): Promise<string[] | undefined> {
  const { id } = await findOperator(api, email);
  return (await api<{ warnings?: string[] }>('POST', path`/operators/${id}:reset_second_factor`)).warnings;
}

async function printLink(flags: { email?: string; resetSecondFactor?: true }, command: Command): Promise<void> {
  const { email, resetSecondFactor } = flags;
  // The API would treat an empty email as missing, and sign in a different operator.
  if (email?.trim() === '') throw new UsageError('--email must not be empty');
  const api = connect(command);
  const warnings = resetSecondFactor && (await resetFactor(api, email));
  const answer = await makeLink(api, email);
  const { operator, sign_in_url } = answer;
  const who = operator.email ?? operator.name ?? operator.id;
  const how = operator.has_second_factor ? ', with a code from your authenticator app' : '';
  report(command, { ...answer, warnings }, () => {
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
