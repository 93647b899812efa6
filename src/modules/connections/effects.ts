import { msg, type Text } from '../../core/message.js';
import { countOf } from '../../management/paging.js';
import type { Db } from '../../platform/database/tables.js';
import type { Connection } from './connections.js';
import { DEFAULTS } from './serving.js';

async function defaultEffects(db: Db, { id, isDefault }: Connection, after: Connection): Promise<Text[]> {
  const isLeaving = isDefault && !after.isDefault;
  if (!isLeaving || !(await countOf(db.selectFrom('users').where('connection_id', '=', id), 1))) return [];
  const resources = db.selectFrom('resource_connections').where('connection_id', '=', DEFAULTS);
  const type = { plain: 'resources', inForms: 'servers' };
  return (await countOf(resources, 1)) ? [msg`its users lose access to ${type} that name no connection`] : [];
}

/** Many login backends leave `email_verified` out. The impact cannot show that for people who never signed in. */
async function domainEffects(db: Db, before: Connection, { id, fields }: Connection): Promise<string[]> {
  if (fields.type !== 'bridge' || before.fields.allowed_domains.length || !fields.allowed_domains.length) return [];
  const verified = db
    .selectFrom('users')
    .where('connection_id', '=', id)
    .where('fields', 'like', '%"email_verified":true%');
  if (await countOf(verified, 1)) return [];
  return [
    'everybody is refused unless your backend posts email_verified: true, which it has not done for any user yet',
  ];
}

export async function connectionEffects(db: Db, before: Connection, after: Connection): Promise<Text[]> {
  return [...(await defaultEffects(db, before, after)), ...(await domainEffects(db, before, after))];
}
