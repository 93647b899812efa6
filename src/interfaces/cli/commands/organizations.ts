import { domainToASCII } from 'node:url';
import type { Command } from 'commander';
import { path } from '../../../sdk/management.js';
import type { Domain } from '../../../sdk/types.js';
import { sendChange, withDryRun } from '../changes.js';
import { type Api, connect } from '../connect.js';
import { type Customization, listAll, reportList } from '../entity-commands.js';
import { resolveId } from '../ids.js';
import { report } from '../output.js';
import { addExamples } from '../usage.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';

const routeOf = async (given: string, api: Api): Promise<string> =>
  path`/organizations/${await resolveId('organization', given, api)}/domains`;

function addDomains(parent: Command): void {
  const group = parent.command('domains').description("the email domains that lead to an organization's provider");
  addExamples(group, 'add acme acme.com', 'list acme');

  addExamples(group.command('list <org>').description('list them'), 'acme').action(async (given: string) => {
    const api = connect(group);
    const domains = await listAll(api, await routeOf(given, api), 'domain', 'domains');
    reportList(group, 'domains', { ID: (item) => item.id, DOMAIN: (item) => item.domain }, domains);
  });

  addExamples(withDryRun(group.command('add <org> <domain>').alias('create')), 'acme acme.com')
    .description('add one; Postern does not check who owns it')
    .action(async (given: string, domain: string, _, command: Command) => {
      const api = connect(group);
      const answer = await sendChange(command, api, {
        method: 'POST',
        route: await routeOf(given, api),
        body: { domain },
      });
      if (answer) report(group, answer, [`Added ${(answer.domain as Domain).domain}.`]);
    });

  addExamples(
    withDryRun(group.command('delete <org> <domain>')).description('delete one, by its name or id'),
    'acme acme.com',
  ).action(async (given: string, wanted: string, _, command: Command) => {
    const api = connect(group);
    const route = await routeOf(given, api);
    const domains = await listAll(api, route, 'domain', 'domains');
    const found = domains.find(({ id, domain }) => id === wanted.trim() || domain === domainToASCII(wanted.trim()));
    if (!found) throw new Error(`${given} has no domain ${wanted}`);
    const answer = await sendChange(command, api, { method: 'DELETE', route: route + path`/${String(found.id)}` });
    if (answer) report(group, answer, [`Deleted ${found.domain}.`]);
  });
}

export const organizations: Customization = {
  command: 'orgs',
  idNote: 'an <id> may be the external id',
  sampleId: 'acme',
  flags: { client_policy: CLIENT_POLICY, external_id: { resolve: (id: string) => id.trim() } },
  createExamples: ['--name Acme --external-id acme'],
  updateExample: '--name "Acme Inc."',
  addMore(commands) {
    addDomains(commands.group);
    addAllow(commands);
  },
};
