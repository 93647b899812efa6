import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { shellWord } from '../../core/text.js';
import { connectionQuery, getConnection, listConnections } from '../../modules/connections/connections.js';
import {
  createConnection,
  deleteConnection,
  type SavedConnection,
  updateConnection,
} from '../../modules/connections/manage.js';
import { connectionPatchSchema, newConnectionSchema } from '../../modules/connections/schemas.js';
import { connectionWarnings } from '../../modules/connections/warnings.js';
import { identitySchema, verifierSchema } from '../../modules/users/identity.js';
import { operationsOf } from './collections.js';
import { type ApiServices, type Operation, titled } from './operation.js';
import { presentConnection } from './present.js';
import * as shapes from './shapes.js';

export function connectionOperations(services: ApiServices): Operation[] {
  const { base, store, postUser, testLink } = services;
  const { db } = store;
  return [
    {
      ...titled('test connection'),
      summary: 'Make a link that tries a sign-in, and shows its claims',
      method: 'POST',
      path: '/connections/{connection_id}:test',
      answer: z.looseObject({ test_url: z.string(), expire_time: z.string() }),
      run: async ({ param }) => testLink(await getConnection(db, param('connection_id'))),
    },
    ...operationsOf<SavedConnection>({
      noun: 'connection',
      path: '/connections/{connection_id}',
      members: ['connection', 'connections'],
      shape: shapes.connection,
      present: (connection) => presentConnection(base, connection),
      involved: ({ id, organizationId }) => ({ connectionId: id, organizationId }),
      warnings: async (connection) => [...(connection.notes ?? []), ...(await connectionWarnings(db, connection))],
      longMember: 'idp_metadata_xml',
      query: connectionQuery,
      list: ({ query }) => listConnections(db, query),
      get: (id) => getConnection(db, id),
      create: { schema: newConnectionSchema, run: async ({ body }) => [await createConnection(base, store, body)] },
      update: { schema: connectionPatchSchema, run: (id, { body }) => updateConnection(base, store, id, body) },
      delete: (id) => deleteConnection(db, id),
    }),
    {
      ...titled('post signed in user'),
      summary: 'Say who signed in, for a login request of the bridge',
      type: 'login.post',
      isStep: true,
      method: 'POST',
      path: '/connections/{connection_id}/auth-requests/{login_request_id}/user',
      scopes: ['postern:bridge'],
      body: z.union([
        identitySchema.extend(verifierSchema.shape),
        verifierSchema.extend({ login_failed: z.literal(true) }),
      ]),
      answer: z.looseObject({ auth_request_id: z.string(), redirect_to: z.string() }),
      async run({ caller, trace, param, body }) {
        const [connectionId, loginRequestId] = [param('connection_id'), param('login_request_id')];
        if ((caller.connectionId ?? connectionId) === connectionId)
          return postUser(trace, connectionId, loginRequestId, body);
        await services.traceLoginRequest(trace, loginRequestId);
        throw new Failure('insufficient_scope', `this credential is bound to the connection ${caller.connectionId}`, {
          hint: `make one for this bridge: postern credentials create --name NAME --scope postern:bridge --connection ${shellWord(connectionId)}`,
        });
      },
    },
  ];
}
