import { Failure } from '../../core/failure.js';
import { parse } from '../../core/fields.js';
import { newId, newSecret } from '../../core/ids.js';
import { type Page, pageQuery, readPage } from '../../management/paging.js';
import type { Store } from '../../platform/database/store.js';
import type { Db, Tables } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { findOperator, type Operator } from './operators.js';

export const SESSION_LIFETIME = 12 * 3_600_000;
const IDLE_LIFETIME = 2 * 3_600_000;
// A write for each page would cost more than the page.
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

export interface Opened {
  operator: Operator;
  /** For the cookie. Only its hash is stored. */
  token: string;
}

const hashOf = ({ keyring }: Store, token: string): string => keyring.hash('operator session', token);

export const sessionEnded = (): Failure => new Failure('conflict', 'this session has ended');

/** For sign-in.ts, which checks first. */
export async function openSession(
  store: Store,
  operator: Operator,
  device: Device,
  isByLink: boolean,
): Promise<Opened> {
  const [token, now] = [newSecret(), Date.now()];
  await store.db
    .insertInto('operator_sessions')
    .values({
      id: newId('ses'),
      create_time: now,
      operator_id: operator.id,
      token_hash: hashOf(store, token),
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
  const now = await findOperator(trx, id);
  if (now && !now.disabled && now.passwordHash === passwordHash && now.sealedTotpKey === sealedTotpKey) return;
  throw new Failure('wrong_password', 'this account has just been changed; sign in again');
}

export async function findSession(store: Store, token: string): Promise<SignedIn | undefined> {
  const session = await store.db
    .selectFrom('operator_sessions')
    .selectAll()
    .where('token_hash', '=', hashOf(store, token))
    .where('expire_time', '>', Date.now())
    .executeTakeFirst();
  const operator = session && (await findOperator(store.db, session.operator_id));
  return operator && !operator.disabled ? { session, operator } : undefined;
}

export async function touchSession(db: Db, { id, create_time, last_used_time }: Session): Promise<void> {
  const now = Date.now();
  if (now - last_used_time < LAST_USED_PRECISION) return;
  const expire_time = Math.min(now + IDLE_LIFETIME, create_time + SESSION_LIFETIME);
  await db.updateTable('operator_sessions').set({ last_used_time: now, expire_time }).where('id', '=', id).execute();
}

export function listSessions(db: Db, operatorId: string, query: JsonObject): Promise<Page<Session>> {
  const own = db.selectFrom('operator_sessions').selectAll().where('operator_id', '=', operatorId);
  return readPage(own.where('expire_time', '>', Date.now()), parse(pageQuery, query), (row) => row, 'newest');
}

/** Says whether there was one. */
export async function endSession(db: Db, operatorId: string, id: string): Promise<boolean> {
  const ending = db.deleteFrom('operator_sessions').where('operator_id', '=', operatorId).where('id', '=', id);
  return (await ending.executeTakeFirstOrThrow()).numDeletedRows > 0n;
}
