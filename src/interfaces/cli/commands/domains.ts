import { domainToASCII } from 'node:url';
import type { Command } from 'commander';
import { management, path } from '../../../sdk/management.js';
import type { Domain } from '../../../sdk/types.js';
import { type Api, connect, type Json } from '../connect.js';
import { printLines, printTable, report } from '../output.js';
import { addExamples } from '../usage.js';

export function addDomains(parent: Command, organizationId: (given: string, api: Api) => Promise<string>): void {
  const group = parent.command('domains').description("the email domains that lead to an organization's provider");
  addExamples(group, 'add acme acme.com', 'list acme');

  async function domainsOf(given: string): Promise<{ api: Api; route: string; domains: Domain[] }> {
    const api = connect(group);
    const id = await organizationId(given, api);
    const domains: Domain[] = [];
    for await (const domain of management(api).organizations.domains(id).all()) domains.push(domain);
    return { api, route: path`/organizations/${id}/domains`, domains };
  }

  addExamples(group.command('list <org>').description('list them'), 'acme').action(async (given: string) => {
    const { domains } = await domainsOf(given);
    const columns = { ID: (item: Json) => item.id, DOMAIN: (item: Json) => item.domain };
    const answer = { domains, next_page_token: '', total_size: domains.length };
    report(group, answer, () =>
      domains.length
        ? printTable(
            columns,
            domains.map((each) => ({ ...each })),
          )
        : printLines('No domains.'),
    );
  });

  addExamples(group.command('add <org> <domain>').alias('create'), 'acme acme.com')
    .description('add one; Postern does not check who owns it')
    .action(async (given: string, domain: string) => {
      const api = connect(group);
      const route = path`/organizations/${await organizationId(given, api)}/domains`;
      const answer = await api('POST', route, { domain });
      report(group, answer, () => printLines(`Added ${(answer.domain as Domain).domain}.`));
    });

  addExamples(
    group.command('delete <org> <domain>').description('delete one, by its name or id'),
    'acme acme.com',
  ).action(async (given: string, wanted: string) => {
    const { api, route, domains } = await domainsOf(given);
    const found = domains.find(({ id, domain }) => id === wanted.trim() || domain === domainToASCII(wanted.trim()));
    if (!found) throw new Error(`${given} has no domain ${wanted}`);
    report(group, await api('DELETE', route + path`/${found.id}`), () => printLines(`Deleted ${found.domain}.`));
  });
}
