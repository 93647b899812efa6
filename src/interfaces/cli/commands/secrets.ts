import type { Command } from 'commander';
import { path } from '../../../sdk/management.js';
import { sendDelete, withDryRun } from '../changes.js';
import { connect, type Json } from '../connect.js';
import { type Columns, printFields, printLines, printTable, report } from '../output.js';
import { readSecret } from '../prompts.js';
import { addExamples } from '../usage.js';

const COLUMNS: Columns = {
  SECRET: (secret) => secret.id,
  'ENDS IN': (secret) => secret.secret_suffix,
  STATUS: (secret) => String(secret.status).toLowerCase(),
  CREATED: (secret) => secret.create_time,
  EXPIRES: (secret) => secret.expire_time,
  'LAST USED': (secret) => secret.last_used_time,
};

/** A new secret is printed as lines for an env file. */
export function printClient({ secrets, ...fields }: Json, plainSecret: unknown, prefix = ''): void {
  printFields(fields);
  if ((secrets as Json[]).length) {
    printLines('');
    printTable(COLUMNS, secrets as Json[]);
  }
  if (plainSecret) printNewSecret(fields.id, plainSecret, prefix);
}

function printNewSecret(id: unknown, secret: unknown, prefix: string): void {
  printLines('', 'The secret is shown only now:', '', `${prefix}CLIENT_ID=${id}`, `${prefix}CLIENT_SECRET=${secret}`);
}

export function addSecrets(parent: Command, route: string, sampleId: string, prefix: string): void {
  const group = parent.command('secrets').description('rotate secrets: a client has up to five');
  addExamples(group, `create ${sampleId}`, `delete ${sampleId} sks_123`);

  addExamples(
    group.command('list <client-id>').description('list the secrets, and when each was last used'),
    sampleId,
  ).action(async (id: string) => {
    const { secrets } = (await connect(group)('GET', route + path`/${id}`)).client as { secrets: Json[] };
    report(group, { secrets }, () => (secrets.length ? printTable(COLUMNS, secrets) : printLines('No secrets.')));
  });

  addExamples(group.command('create <client-id>').alias('add'), sampleId, `${sampleId} --expire-time 2030-01-31`)
    .description('add a secret')
    .option('--expire-time <time>', 'when it stops working: a date (UTC), or a time with its zone')
    .option('--secret-stdin', 'bring an existing secret along, from a prompt or standard input')
    .action(async (id: string, options: { expireTime?: string; secretStdin?: boolean }) => {
      const body = { expire_time: options.expireTime, plain_secret: options.secretStdin && (await readSecret()) };
      const answer = await connect(group)('POST', route + path`/${id}/secrets`, body);
      report(group, answer, () => {
        printTable(COLUMNS, [answer.secret as Json]);
        if (!options.secretStdin) printNewSecret(id.trim(), answer.plain_secret, prefix);
      });
    });

  addExamples(withDryRun(group.command('delete <client-id> <secret-id>')), `${sampleId} sks_123`)
    .description('delete a secret: it stops working at once')
    .option('-y, --yes', 'do not ask first')
    .action(async (id: string, secretId: string, _, command: Command) => {
      const question = async (): Promise<string> => `Delete the secret ${secretId}? It stops working at once.`;
      const answer = await sendDelete(command, connect(group), route + path`/${id}/secrets/${secretId}`, question);
      if (answer) report(group, answer, [`Deleted the secret ${secretId.trim()}.`]);
    });
}
