import { msg, type Text } from '../../core/index.js';
import type { Db } from '../../platform/database/index.js';

// Many verifiers check a token's scope and not its audience. So an organization's client and a
// resource should not use the same scope name, and the operator gets a warning when they do.

type Owner = { resource_id: string } | { client_id: string };

const sides = (owner: Owner): ['resource_id' | 'client_id', string, 'resource_id' | 'client_id'] =>
  'resource_id' in owner
    ? ['resource_id', owner.resource_id, 'client_id']
    : ['client_id', owner.client_id, 'resource_id'];

export async function declareScopes(trx: Db, owner: Owner, scopes: string[]): Promise<void> {
  const [column, id] = sides(owner);
  await trx.deleteFrom('declared_scopes').where(column, '=', id).execute();
  if (!scopes.length) return;
  await trx
    .insertInto('declared_scopes')
    .values(scopes.map((scope) => ({ scope, ...owner })))
    .execute();
}

export async function sharedScopeWarnings(db: Db, owner: Owner): Promise<Text[]> {
  const [column, id, otherColumn] = sides(owner);
  const own = db.selectFrom('declared_scopes').select('scope').where(column, '=', id);
  const shared = await db
    .selectFrom('declared_scopes')
    .selectAll()
    .where('scope', 'in', own)
    .where(otherColumn, 'is not', null)
    .limit(1)
    .executeTakeFirst();
  if (!shared) return [];
  const other = shared.client_id
    ? msg`the organization's client ${{ type: 'client', id: shared.client_id, isBare: true }}`
    : { type: 'resource', id: String(shared.resource_id) };
  return [
    msg`${other} has the scope ${shared.scope} too; a server that does not check the audience would take either's tokens`,
  ];
}
