import type { Noun } from '../entity-commands.js';
import { resourceId } from './resources.js';

export const consents: Noun = {
  plural: 'consents',
  singular: 'consent',
  summary: 'what users have allowed clients to do',
  route: '/user_consents',
  sampleId: 'usrcnst_123',
  columns: {
    ID: (item) => item.id,
    SUB: (item) => item.external_user_id,
    CLIENT: (item) => item.client_name || item.client_id,
    RESOURCE: (item) => item.resource_id,
    SCOPES: (item) => item.scopes,
    GRANTED: (item) => item.granted_at,
  },
  filters: [
    { usage: '--resource <id>', field: 'resource_id', help: 'only at this resource', resolve: resourceId },
    { usage: '--user <id>', field: 'user_id', help: 'only of this user' },
    { usage: '--client <id>', field: 'client_id', help: 'only to this client' },
    { usage: '--org <id>', field: 'organization_id', help: 'only in this organization, by id or external id' },
  ],
  deleteWarning: 'the tokens that it gave are revoked',
};
