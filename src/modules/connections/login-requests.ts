import { z } from 'zod';
import { Failure, type JsonObject, shellWord } from '../../core/index.js';
import { type Call, type Context, defineOperation } from '../../management/operation.js';
import { named, time } from '../../management/shapes.js';
import type { Trace } from '../../platform/events/trace.js';
import { identitySchema, verifierSchema } from '../users/identity.js';
import type { Connection } from './connections.js';

// The calls that a bridge's backend makes during a sign-in.

declare module '../../management/operation.js' {
  interface Services {
    /** Implemented in auth/login/. */
    logins: {
      describeRequest(trace: Trace, connectionId: string, loginRequestId: string): Promise<AuthRequest>;
      postUser(trace: Trace, connectionId: string, loginRequestId: string, body: JsonObject): Promise<object>;
      traceRequest(trace: Trace, loginRequestId: string): Promise<unknown>;
      testLink(connection: Connection): object;
    };
  }
}

const PATH = '/connections/{connection_id}/auth-requests/{login_request_id}';

const authRequest = z.looseObject({
  resource_id: z.string().optional().describe('Absent in a test of the connection.'),
  resource_name: z.string().optional(),
  client_id: z.string().optional().describe('Absent if the user is opening their connected apps.'),
  client_name: z.string().optional(),
  client_name_verified: z.boolean().optional().describe('False if the client chose its own name.'),
  scopes: z.array(z.string()).describe("The resource's scopes that the client asked for."),
  organization: z.string().optional().describe('The external id of the organization that the client asked for.'),
  expire_time: time,
});

export type AuthRequest = z.output<typeof authRequest>;

/** The ids in the path. Throws if the actor is bound to another connection. */
async function idsOfRequest({ actor, trace, logins }: Context, { param }: Call): Promise<[string, string]> {
  const [connectionId, loginRequestId] = [param('connection_id'), param('login_request_id')];
  if ((actor.connectionId ?? connectionId) === connectionId) return [connectionId, loginRequestId];
  await logins.traceRequest(trace, loginRequestId);
  throw new Failure('insufficient_scope', `this credential is bound to the connection ${actor.connectionId}`, {
    hint: `make one for this bridge: postern credentials create --name NAME --scope postern:bridge --connection ${shellWord(connectionId)}`,
  });
}

export const getAuthRequest = defineOperation({
  name: 'getAuthRequest',
  summary: 'Read which server and client a login request of the bridge is for',
  event: 'login.read',
  kind: 'step',
  permissions: ['logins:write'],
  route: { method: 'GET', path: PATH },
  answer: z.looseObject({ auth_request: named('auth_request', authRequest) }),
  run: async (context, call) => ({
    auth_request: await context.logins.describeRequest(context.trace, ...(await idsOfRequest(context, call))),
  }),
});

export const postSignedInUser = defineOperation({
  name: 'postSignedInUser',
  summary: 'Say who signed in, for a login request of the bridge',
  event: 'login.post',
  kind: 'step',
  permissions: ['logins:write'],
  route: { method: 'POST', path: `${PATH}/user`, longMember: 'organizations' },
  rawBody: z.union([
    identitySchema.extend(verifierSchema.shape),
    verifierSchema.extend({ login_failed: z.literal(true) }),
  ]),
  answer: z.looseObject({ auth_request_id: z.string(), redirect_to: z.string() }),
  run: async (context, call) =>
    context.logins.postUser(context.trace, ...(await idsOfRequest(context, call)), call.body),
});
