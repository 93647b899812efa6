import type { Customization } from '../entity-commands.js';
import { addAllow, CLIENT_POLICY } from './client-policy.js';
import { addDomains } from './domains.js';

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
