import { msg } from '../../core/message.js';
import type { Problem } from '../../management/entity.js';
import type { Context } from '../../management/operation.js';
import { countOf } from '../../management/paging.js';
import type { Db } from '../../platform/database/tables.js';
import { organizationProblems } from '../organizations/problems.js';
import type { Connection } from './connections.js';
import { resourcesServedBy } from './serving.js';

// The reasons why nobody can sign in through an enabled connection.

export async function secretRefusalOf(db: Db, id: string): Promise<string | null> {
  const row = await db.selectFrom('connections').select('secret_refusal').where('id', '=', id).executeTakeFirst();
  return row?.secret_refusal ?? null;
}

/** Stores what the provider said about the secret, unless the secret has been replaced since. Null means accepted. */
export async function recordSecretRefusal(
  db: Db,
  { id, sealedSecret }: Connection,
  refusal: string | null,
): Promise<void> {
  if (!sealedSecret || Boolean(refusal) === Boolean(await secretRefusalOf(db, id))) return;
  const unchanged = db.updateTable('connections').where('id', '=', id).where('sealed_secret', '=', sealedSecret);
  await unchanged.set({ secret_refusal: refusal }).execute();
}

async function secretProblems(db: Db, { id }: Connection): Promise<Problem[]> {
  const refusal = await secretRefusalOf(db, id);
  const command = ['connections', 'update', id, '--secret-stdin'];
  return refusal
    ? [{ summary: 'Secret refused', message: msg`nobody can sign in yet: ${refusal}`.with({ command }) }]
    : [];
}

async function useProblems(db: Db, connection: Connection): Promise<Problem[]> {
  if (await countOf(resourcesServedBy(db, connection), 1)) return [];
  const [only, another] = await db.selectFrom('resources').select('id').limit(2).execute();
  const command = only
    ? ['resources', 'update', another ? 'ID' : only.id, '--connection', connection.id]
    : ['resources', 'create'];
  const advice = { plain: '', inForms: only ? '; tick it under “Ways to sign in” in the settings of a server' : '' };
  const message = msg`no server uses this connection, so nobody can sign in through it${advice}`.with({ command });
  return [{ summary: 'No server uses it', message }];
}

export async function connectionProblems({ db }: Context, connection: Connection): Promise<Problem[]> {
  return [
    ...(await secretProblems(db, connection)),
    ...(await organizationProblems(db, connection.organizationId, 'nobody can sign in through this connection')),
    ...(await useProblems(db, connection)),
  ];
}
