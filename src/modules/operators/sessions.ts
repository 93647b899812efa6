import { Failure, newId, newSecret } from '../../core/index.js';
import { type Actor, ROLES } from '../../management/actor.js';
import type { Context } from '../../management/operation.js';
import { type Db, lockRow, type Store, type Tables } from '../../platform/database/index.js';
import { findOperator, type Operator } from './operators.js';

export const SESSION_LIFETIME = 12 * 3_600_000;
const IDLE_LIFETIME = 2 * 3_600_000;
// Updating `last_used_time` for every page would cost more than rendering the page.
const LAST_USED_PRECISION = 60_000;
export type Session = Tables['operator_sessions'];

export interface SignedIn {
  session: Session;
  operator: Operator;
}

export interface Device {
  address: string;
  user_agent: string;
}

export interface NewSession {
  operator: Operator;
  /** The value of the cookie. Only its hash is stored. */
  token: string;
}

export function actorOf({ operator, session }: SignedIn): Actor {
  const { role } = operator.fields;
  return { id: operator.id, role, permissions: ROLES[role].permissions, sessionId: session.id };
}

export const sessionHash = ({ keyring }: Store, token: string): string => keyring.hash('operator session', token);

export const sessionEnded = (): Failure => new Failure('conflict', 'this session has ended');

/** The caller must check the operator's credentials first. */
export async function openSession(
  store: Store,
  operator: Operator,
  device: Device,
  isByLink: boolean,
): Promise<NewSession> {
  const [token, now] = [newSecret(), Date.now()];
  await store.db
    .insertInto('operator_sessions')
    .values({
      id: newId('ses'),
      create_time: now,
      operator_id: operator.id,
      token_hash: sessionHash(store, token),
      is_by_link: Number(isByLink),
      ...device,
      last_used_time: now,
      expire_time: now + IDLE_LIFETIME,
    })
    .execute();
  await store.db.updateTable('operators').set({ last_login_time: now }).where('id', '=', operator.id).execute();
  return { operator, token };
}

export async function checkUnchanged(trx: Db, { id, passwordHash, sealedTotpKey }: Operator): Promise<void> {
  await lockRow(trx, 'operators', id);
  const now = await findOperator(trx, id);
  if (now && !now.disabled && now.passwordHash === passwordHash && now.sealedTotpKey === sealedTotpKey) return;
  throw new Failure('wrong_password', 'this account has just been changed; sign in again');
}

export async function findSession(db: Db, by: 'id' | 'token_hash', value: string): Promise<SignedIn | undefined> {
  const sessions = db.selectFrom('operator_sessions').selectAll().where('expire_time', '>', Date.now());
  const session = await sessions.where(by, '=', value).executeTakeFirst();
  const operator = session && (await findOperator(db, session.operator_id));
  return operator && !operator.disabled ? { session, operator } : undefined;
}

/** The session that an operation is run in. */
export async function signedInOf({ db, actor }: Context): Promise<SignedIn> {
  const signedIn = await findSession(db, 'id', actor.sessionId ?? '');
  if (!signedIn) throw sessionEnded();
  return signedIn;
}

export async function touchSession(db: Db, { id, create_time, last_used_time }: Session): Promise<void> {
  const now = Date.now();
  if (now - last_used_time < LAST_USED_PRECISION) return;
  const expire_time = Math.min(now + IDLE_LIFETIME, create_time + SESSION_LIFETIME);
  await db.updateTable('operator_sessions').set({ last_used_time: now, expire_time }).where('id', '=', id).execute();
}

/** Returns whether the session existed. */
export async function endSession(db: Db, operatorId: string, id: string): Promise<boolean> {
  const ending = db.deleteFrom('operator_sessions').where('operator_id', '=', operatorId).where('id', '=', id);
  return (await ending.executeTakeFirstOrThrow()).numDeletedRows > 0n;
}
