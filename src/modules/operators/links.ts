import { Failure, msg, newSecret } from '../../core/index.js';
import type { Context } from '../../management/operation.js';
import { isoTimeOf } from '../../management/shapes.js';
import type { Db, Store } from '../../platform/database/index.js';
import { findClient } from '../clients/clients.js';
import { isWorkingAdmin } from '../credentials/credentials.js';
import { findOperator, isActiveAdmin, type Operator } from './operators.js';

// One-time links that sign an operator in.

/** In milliseconds. An invitation lasts longer, because it must be sent to another person. */
const LINK_LIFETIMES = { 'sign-in': 10 * 60_000, invitation: 24 * 3_600_000 };

const hashOf = ({ keyring }: Store, token: string): string => keyring.hash('operator link', token);

export async function newOperatorLink(
  { base, store, actor }: Context,
  operator: Operator,
  kind: keyof typeof LINK_LIFETIMES,
): Promise<{ sign_in_url: string; expire_time: string }> {
  const object = { type: 'operator', id: operator.id };
  if (operator.disabled)
    throw new Failure(
      'invalid_argument',
      msg`${object} is disabled`.with({ command: ['operators', 'enable', operator.id] }),
    );
  const [token, expireTime] = [newSecret('postern_op_'), Date.now() + LINK_LIFETIMES[kind]];
  await store.db
    .insertInto('operator_links')
    .values({ id: hashOf(store, token), operator_id: operator.id, maker_id: actor.id, expire_time: expireTime })
    .execute();
  return { sign_in_url: `${base}/dashboard/link?token=${token}`, expire_time: isoTimeOf(expireTime) };
}

/** A link stops working when its creator loses admin access. Otherwise the creator could use the link to get back in. */
async function isStillAdmin(db: Db, id: string): Promise<boolean> {
  const credential = await findClient(db, id);
  if (credential?.kind === 'credential') return isWorkingAdmin(credential);
  return isActiveAdmin(await findOperator(db, id));
}

function invalidLink(): Failure {
  return new Failure('invalid_link', 'this link has been used, has expired or is incomplete', {
    hint: 'for a new one, run: postern dashboard',
  });
}

export async function operatorOfLink(store: Store, token: string): Promise<Operator> {
  const { db } = store;
  const link = await db
    .selectFrom('operator_links')
    .selectAll()
    .where('id', '=', hashOf(store, token))
    .where('expire_time', '>', Date.now())
    .executeTakeFirst();
  const operator = link && (await findOperator(db, link.operator_id));
  if (!operator || operator.disabled || (link.maker_id && !(await isStillAdmin(db, link.maker_id))))
    throw invalidLink();
  return operator;
}

export async function consumeLink(store: Store, token: string): Promise<void> {
  const query = store.db.deleteFrom('operator_links').where('id', '=', hashOf(store, token));
  if (!(await query.executeTakeFirstOrThrow()).numDeletedRows) throw invalidLink();
}
