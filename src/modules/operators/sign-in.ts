import { Failure } from '../../core/failure.js';
import { newSecret } from '../../core/ids.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import { withCode } from './codes.js';
import { operatorOfLink, spendLink } from './links.js';
import { findOperator, type Operator } from './operators.js';
import { checkUnchanged, type Device, type Opened, openSession } from './sessions.js';

// The ways to a session. Each asks for a code of an operator who has a second factor.
// Between password and code there is a challenge, which is no session and so opens nothing.

export const CHALLENGE_LIFETIME = 5 * 60_000;

const hashOf = ({ keyring }: Store, token: string): string => keyring.hash('operator challenge', token);

const challengeOver = (): Failure =>
  new Failure('sign_in_expired', 'this sign-in has expired or is finished; give your password again');

/** A wrong code does not use the link up. */
export async function openByLink(
  store: Store,
  token: string,
  code: string | undefined,
  device: Device,
): Promise<Opened> {
  return withCode(store, await operatorOfLink(store, token), ['code', code], async (db) => {
    const inner = { ...store, db };
    const operator = await operatorOfLink(inner, token);
    await spendLink(inner, token);
    return openSession(inner, operator, device, true);
  });
}

/** For an operator whose password has been checked, unless it was changed meanwhile. */
export function openByPassword(
  store: Store,
  operator: Operator,
  device: Device,
): Promise<Opened | { challenge: string }> {
  return exclusively(store.db, async (db) => {
    await checkUnchanged(db, operator);
    if (!operator.sealedTotpKey) return openSession({ ...store, db }, operator, device, false);
    const challenge = newSecret();
    await db
      .insertInto('operator_challenges')
      .values({ id: hashOf(store, challenge), operator_id: operator.id, expire_time: Date.now() + CHALLENGE_LIFETIME })
      .execute();
    return { challenge };
  });
}

export async function operatorOfChallenge(store: Store, challenge: string): Promise<Operator> {
  const row = await store.db
    .selectFrom('operator_challenges')
    .select('operator_id')
    .where('id', '=', hashOf(store, challenge))
    .where('expire_time', '>', Date.now())
    .executeTakeFirst();
  const operator = row && (await findOperator(store.db, row.operator_id));
  if (!operator?.sealedTotpKey || operator.disabled) throw challengeOver();
  return operator;
}

export async function openByChallenge(
  store: Store,
  challenge: string,
  code: string | undefined,
  device: Device,
): Promise<Opened> {
  const operator = await operatorOfChallenge(store, challenge);
  return withCode(store, operator, ['code', code], async (db) => {
    // Whatever signs an operator out has deleted it.
    const spending = db.deleteFrom('operator_challenges').where('id', '=', hashOf(store, challenge));
    if (!(await spending.executeTakeFirstOrThrow()).numDeletedRows) throw challengeOver();
    return openSession({ ...store, db }, operator, device, false);
  });
}
