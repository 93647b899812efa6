import { Failure } from '../../core/failure.js';
import { msg } from '../../core/message.js';
import { disabledProblem } from '../../management/disabled-problem.js';
import type { Problem } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { type ObjectReader, uncached } from '../../platform/cache.js';
import type { Db } from '../../platform/database/tables.js';
import { organizationProblems } from '../organizations/problems.js';
import { findResource } from '../resources/resources.js';
import { type Client, hasKeys, isPublic } from './clients.js';
import { isUnexpired, listSecrets } from './secrets.js';

// The reasons why an enabled client gets no tokens.

declare module '../../management/operation.js' {
  interface Services {
    /** Implemented in auth/access/. Throws if a machine client may get no token. */
    checkMachine(objects: ObjectReader, base: string, client: Client): Promise<unknown>;
  }
}

async function resourceProblems(db: Db, id: string | undefined): Promise<Problem[]> {
  if (!id || !(await findResource(db, id))?.disabled) return [];
  return [disabledProblem('resource', id, 'this client gets no tokens')];
}

async function secretProblems(db: Db, { id, kind, fields }: Client): Promise<Problem[]> {
  if (isPublic(fields) || hasKeys(fields) || (await listSecrets(db, id)).some(isUnexpired)) return [];
  const command = [kind === 'credential' ? 'credentials' : 'clients', 'secrets', 'create', id];
  const message = msg`this client has no secret that still works, so it gets no tokens`.with({ command });
  return [{ summary: 'No working secret', message }];
}

/** Any other refusal of a machine client is about its scopes, or about its audience. */
async function accessProblems({ db, base, checkMachine }: Context, client: Client): Promise<Problem[]> {
  try {
    if (!client.fields.redirect_uris) await checkMachine(uncached(db), base, client);
    return [];
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const isOfScopes = error.reason === 'no_scope_allowed';
    const cause = error.reason === 'resource_disabled' ? 'its audience names a disabled server' : error.message;
    const command = [
      'clients',
      'update',
      client.id,
      ...(isOfScopes ? ['--scope', 'SCOPE'] : ['--audience', 'AUDIENCE']),
    ];
    const message = msg`this client gets no tokens: ${cause}`.with({ command });
    return [{ summary: isOfScopes ? 'No scope left' : 'Audience refused', message }];
  }
}

export async function clientProblems(context: Context, client: Client): Promise<Problem[]> {
  const { db } = context;
  const ofOwner = [
    ...(await organizationProblems(db, client.organizationId, 'this client gets no tokens')),
    ...(await resourceProblems(db, client.resourceId)),
  ];
  return [...(ofOwner.length ? ofOwner : await accessProblems(context, client)), ...(await secretProblems(db, client))];
}
