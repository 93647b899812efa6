import { z } from 'zod';
import { can } from '../../management/actor.js';
import { defineEntity } from '../../management/define-entity.js';
import { defineOperation, titleOf } from '../../management/operation.js';
import { organizations } from '../organizations/index.js';
import { resources } from '../resources/index.js';
import { type Client, type ClientFields, KINDS } from './clients.js';
import { clientSection } from './config.js';
import { pinDocument, unpinDocument } from './documents.js';
import { type ClientView, clientShape, presentClient } from './present.js';
import { clientReads } from './reads.js';
import { clientWrites } from './save.js';
import {
  anyClientSchema,
  anyNewClientSchema,
  newOrganizationClientSchema,
  newResourceClientSchema,
  organizationClientSchema,
  resourceClientSchema,
} from './schemas.js';
import { secretActions } from './secret-actions.js';

declare module '../../management/operation.js' {
  interface Services {
    /** Implemented in auth/oauth/. Validates the given metadata document, or fetches the document from the URL. */
    documents: { readForPinning(clientId: string, document: unknown): Promise<ClientFields> };
  }
}

const shared = {
  name: 'client',
  plural: 'clients',
  idPrefix: 'm2morg',
  description: 'Machine clients, and the apps that users sign in to.',
  ...clientWrites,
};
const permissions = {
  read: ['clients:read', 'organization_clients:read'],
  write: ['clients:write', 'organization_clients:write'],
};

/** All clients except credentials. New clients are created under their organization or resource. */
export const clients = defineEntity<Client, ClientView>({
  ...shared,
  ...clientReads('client', ({ actor, access }) =>
    can(actor, `clients:${access}`) ? KINDS.filter((kind) => kind !== 'credential') : ['organization'],
  ),
  deleteEffect: 'its secrets stop working, and its tokens introspect as inactive',
  fields: anyClientSchema,
  createFields: anyNewClientSchema,
  verbs: ['update', 'delete'],
  columns: { Name: 'name', Kind: 'kind', Owner: 'organization_id', Scopes: 'scopes' },
  permissions,
  organizationColumn: 'organization_id',
  config: clientSection,
  actions: secretActions('client'),
});

export const organizationClients = defineEntity<Client, ClientView>({
  ...shared,
  ...clientReads('client', () => ['organization']),
  isAlias: true,
  parent: organizations,
  fields: organizationClientSchema,
  createFields: newOrganizationClientSchema,
  permissions,
  actions: secretActions('organization client'),
});

export const resourceClients = defineEntity<Client, ClientView>({
  ...shared,
  ...clientReads('client', () => ['resource', 'self_registered', 'embedded']),
  isAlias: true,
  parent: resources,
  fields: resourceClientSchema,
  createFields: newResourceClientSchema,
  actions: secretActions('resource client'),
});

const pinning = {
  kind: 'change' as const,
  permissions: ['clients:write'],
  answer: z.looseObject({ client: clientShape }),
};

export const pinClient = defineOperation({
  ...pinning,
  name: 'pinClient',
  summary: 'Fix a metadata document, so that it is no longer fetched',
  event: 'client.pin',
  route: { method: 'POST', path: '/clients/{client_id}:pin' },
  body: z.strictObject({ document: z.record(z.string(), z.unknown()).optional() }),
  prepare: ({ documents }, { param, body }) => documents.readForPinning(param('client_id'), body.document),
  run: async (context, { param }, fields) => ({
    client: await presentClient(await pinDocument(context.db, param('client_id'), fields), context),
  }),
});

export const unpinClient = defineOperation({
  ...pinning,
  ...titleOf('unpin client'),
  event: 'client.unpin',
  route: { method: 'POST', path: '/clients/{client_id}:unpin' },
  run: async (context, { param }) => ({
    client: await presentClient(await unpinDocument(context.db, param('client_id')), context),
  }),
});
