import { path } from '../../../sdk/management.js';
import { type Api, type Json, unlessMissing } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { type Flag, keyed } from '../flags.js';
import { status } from '../output.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';
import { addDomains } from './domains.js';

/** Postern's id for an organization that is given by that id or by its external id. */
export async function organizationId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const byId = await api('GET', path`/organizations/${wanted}`).catch(unlessMissing);
  const matches = byId
    ? [byId.organization]
    : (await api('GET', `/organizations?${new URLSearchParams({ external_id: wanted })}`)).organizations;
  const [organization] = matches as Json[];
  if (!organization)
    throw new Error(`there is no organization with the id or external_id ${wanted}; see: postern orgs list`);
  return String(organization.id);
}

export const ORGANIZATION: Flag = {
  usage: '--org <id>',
  field: 'organization_id',
  help: 'of this organization, by id or external id',
  resolve: organizationId,
};

export const organizations: Noun = {
  plural: 'organizations',
  command: 'orgs',
  singular: 'organization',
  summary: 'your customers; an <id> may be the external id',
  route: '/organizations',
  sampleId: 'acme',
  resolveId: organizationId,
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.display_name,
    'EXTERNAL ID': (item) => item.external_id,
    STATUS: status,
  },
  flags: [
    { usage: '--name <name>', field: 'display_name', help: 'its name', required: true },
    {
      usage: '--external-id <id>',
      field: 'external_id',
      help: 'your own id for it',
      resolve: (id: string) => id.trim(),
    },
    {
      usage: '--metadata <key=value>',
      field: 'metadata',
      help: 'a note of your own; repeatable',
      collect: keyed('key=value'),
    },
    CLIENT_POLICY,
  ],
  create: { examples: ['--name Acme --external-id acme'] },
  update: '--name "Acme Inc."',
  deleteWarning: "its clients, domains and connections, and its users' grants in it, go with it",
  addMore(group) {
    addDomains(group, organizationId);
    addAllow(group, organizations);
  },
};
