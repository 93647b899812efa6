import type { Client } from '../directory/clients/clients.js';
import * as credentials from '../directory/clients/credentials.js';
import * as connections from '../directory/connections.js';
import * as consents from '../directory/consents.js';
import * as resources from '../directory/resources.js';
import * as users from '../directory/users.js';
import { type ApiServices, type Operation, operationsOf } from './operation.js';
import { presentClient, presentConnection, presentConsent, presentResource, presentUser } from './present.js';

/** The whole management API. The rules are in directory/. */
export function listOperations({ base, store, postUser }: ApiServices): Operation[] {
  const { db } = store;
  return [
    ...operationsOf({
      path: '/resources',
      singular: 'resource',
      plural: 'resources',
      present: (resource: resources.Resource) => presentResource(base, resource),
      list: ({ query }) => resources.listResources(db, query),
      get: (id) => resources.getResource(db, id),
      create: async ({ body }) => [await resources.createResource(db, body)],
      update: (id, { body }) => resources.updateResource(db, id, body),
      delete: (id) => resources.deleteResource(db, id),
    }),

    ...operationsOf({
      path: '/connections',
      singular: 'connection',
      plural: 'connections',
      present: (connection: connections.Connection) => presentConnection(base, connection),
      list: ({ query }) => connections.listConnections(db, query),
      get: (id) => connections.getConnection(db, id),
      create: async ({ body }) => [await connections.createConnection(db, body)],
      update: (id, { body }) => connections.updateConnection(db, id, body),
      delete: (id) => connections.deleteConnection(db, id),
    }),
    {
      method: 'POST',
      path: '/connections/{id}/auth-requests/{login_request_id}/user',
      scopes: ['postern:bridge'],
      run: ({ param, body }) => postUser(param('id'), param('login_request_id'), body),
    },

    {
      method: 'POST',
      path: '/users/{id}:revoke',
      scopes: ['postern:bridge'],
      run: async ({ param }) => ({ user: presentUser(await users.signOutEverywhere(db, param('id'))) }),
    },
    ...operationsOf({
      path: '/users',
      singular: 'user',
      plural: 'users',
      scopes: ['postern:bridge'],
      deleteScopes: [],
      present: presentUser,
      list: ({ query }) => users.listUsers(db, query),
      get: (id) => users.getUser(db, id),
      update: (id, { body }) => users.updateUser(db, id, body),
      delete: (id) => users.deleteUser(db, id),
    }),

    ...operationsOf({
      path: '/user_consents',
      singular: 'consent',
      plural: 'consents',
      present: presentConsent,
      list: ({ query }) => consents.listConsents(db, query),
      get: (id) => consents.getConsent(db, id),
      delete: (id) => consents.deleteConsent(db, id),
    }),

    ...operationsOf({
      path: '/credentials',
      singular: 'client',
      plural: 'credentials',
      present: (client: Client) => presentClient(db, client),
      list: ({ query }) => credentials.listCredentials(db, query),
      get: (id) => credentials.getCredential(db, id),
      async create({ body }) {
        const { client, plainSecret } = await credentials.createCredential(store, body);
        return [client, { plain_secret: plainSecret }];
      },
      update: (id, { body }) => credentials.updateCredential(db, id, body),
      delete: (id) => credentials.deleteCredential(db, id),
    }),
  ];
}
