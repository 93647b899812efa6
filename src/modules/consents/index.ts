import { sql } from 'kysely';
import { z } from 'zod';
import { defineEntity } from '../../management/define-entity.js';
import { isoTimeOf, optionalTime, reference, time } from '../../management/shapes.js';
import { publicRedirect } from '../clients/redirect-uris.js';
import { resolveOrganization } from '../organizations/organizations.js';
import { issuerOf } from '../resources/resources.js';
import { type Consent, readConsent, selectConsents } from './consents.js';

const shape = z.looseObject({
  id: z.string(),
  user_id: z.string(),
  external_user_id: z.string(),
  organization_id: z.string().optional(),
  resource_id: z.string(),
  client_id: z.string(),
  client_name: z.string(),
  redirect_uri: z.string(),
  scopes: z.array(z.string()),
  granted_at: time,
  last_used_time: time.optional().describe('When it last got a token, or called a tool through the gateway.'),
});

export const consents = defineEntity<Consent, z.output<typeof shape>>({
  name: 'consent',
  plural: 'consents',
  path: '/user_consents',
  idPrefix: 'usrcnst',
  description: 'What users have allowed clients to do.',
  deleteEffect: 'the tokens that it gave are revoked',
  fields: z.strictObject({}),
  verbs: ['delete'],
  columns: {
    Sub: 'external_user_id',
    Client: 'client_name',
    Resource: 'resource_id',
    Organization: 'organization_id',
    Scopes: 'scopes',
    Granted: 'granted_at',
  },
  filters: {
    resource_id: reference('resource'),
    user_id: reference('user'),
    organization_id: reference('organization', 255),
    client_id: reference('client', 2000),
  },
  conditions: {
    organization_id: async (id, { db }) => sql`organization_id = ${(await resolveOrganization(db, id)).id}`,
  },
  organizationColumn: 'organization_id',
  config: false,

  shape,
  select: selectConsents,
  read: readConsent,
  relatedIds: (consent) => consent,
  present: (consent, { base }) => ({
    id: consent.id,
    user_id: consent.userId,
    external_user_id: consent.sub,
    organization_id: consent.organizationId,
    resource_id: consent.resourceId,
    client_id: consent.clientId,
    client_name: consent.clientName,
    redirect_uri: publicRedirect(issuerOf(base, consent.resourceId), consent.redirectUri),
    scopes: consent.scopes,
    granted_at: isoTimeOf(consent.grantTime),
    last_used_time: optionalTime(consent.lastUsedTime),
  }),
});
