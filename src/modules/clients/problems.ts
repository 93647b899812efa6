import { msg } from '../../core/message.js';
import type { Problem } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import type { Db } from '../../platform/database/tables.js';
import { organizationProblems } from '../organizations/problems.js';
import { findResource } from '../resources/resources.js';
import type { Client } from './clients.js';
import { hasKeys, isPublic } from './clients.js';
import { isUnexpired, listSecrets } from './secrets.js';

// The reasons why an enabled client gets no tokens.

async function resourceProblems(db: Db, id: string | undefined): Promise<Problem[]> {
  if (!id || !(await findResource(db, id))?.disabled) return [];
  const message = msg`${{ type: 'resource', id }} is disabled, so this client gets no tokens`;
  return [{ summary: 'Server disabled', message: message.with({ command: ['resources', 'enable', id] }) }];
}

async function secretProblems(db: Db, { id, kind, fields }: Client): Promise<Problem[]> {
  if (isPublic(fields) || hasKeys(fields) || (await listSecrets(db, id)).some(isUnexpired)) return [];
  const command = [kind === 'credential' ? 'credentials' : 'clients', 'secrets', 'create', id];
  const message = msg`this client has no secret that still works, so it gets no tokens`.with({ command });
  return [{ summary: 'No working secret', message }];
}

export async function clientProblems({ db }: Context, client: Client): Promise<Problem[]> {
  return [
    ...(await organizationProblems(db, client.organizationId, 'this client gets no tokens')),
    ...(await resourceProblems(db, client.resourceId)),
    ...(await secretProblems(db, client)),
  ];
}
