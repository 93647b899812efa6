import type { Context } from 'koa';
import { Failure } from '../../core/failure.js';
import { invalid } from '../../core/fields.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import { traceStep } from '../../platform/events/trace.js';
import { type Guessing, guessPassword } from '../passwords/guesses.js';
import { checkPasswordRules } from '../passwords/rules.js';
import { emailKey } from '../users/users.js';
import { findOperator, type Operator, signOutOperator } from './operators.js';
import { checkUnchanged, type SignedIn, sessionEnded } from './sessions.js';

// Checking and changing an operator's password.

/** For how long a link stands in for a forgotten password. */
const RECOVERY_TIME = 15 * 60_000;

/** Says the same, and takes as long, whether the address or the password is wrong. */
export async function operatorOfPassword(
  services: Guessing,
  ctx: Context,
  email: string | undefined,
  given: string,
): Promise<Operator> {
  const key = emailKey(email);
  const operator = await findOperator(services.store.db, key, 'email');
  const hash = operator?.disabled ? undefined : operator?.passwordHash;
  const isRight = await guessPassword(services, ctx, ['dashboard', key], hash, given);
  if (operator && isRight) return operator;
  const cause = operator?.disabled ? 'is disabled' : hash ? 'was given a wrong password' : 'has no password';
  throw new Failure('wrong_password', 'the email address or the password is wrong', {
    hint: `${operator ? `the operator ${operator.id} ${cause}` : 'no operator has this address'}; for a link, run: postern dashboard`,
  });
}

/** Else whoever finds an open browser could take the account for good. */
export function needsCurrentPassword({ session, operator }: SignedIn): boolean {
  const isRecovering = session.is_by_link === 1 && Date.now() < session.create_time + RECOVERY_TIME;
  return operator.passwordHash !== undefined && !isRecovering;
}

async function checkCurrentPassword(
  services: Guessing,
  ctx: Context,
  { id, passwordHash }: Operator,
  given: unknown,
): Promise<void> {
  if (typeof given !== 'string') throw invalid('current_password is required to change your password');
  traceStep(ctx, 'operator.set_password');
  if (await guessPassword(services, ctx, ['operator', id], passwordHash, given)) return;
  throw new Failure('wrong_password', 'current_password is wrong', {
    hint: 'for a link that needs no password, run: postern dashboard',
  });
}

/** The hash for `storePassword`, if this session may set this password. `email` is the address that the operator is to have. */
export async function hashNewPassword(
  services: Guessing,
  ctx: Context,
  signedIn: SignedIn,
  { email, wanted, current }: { email: unknown; wanted: string; current: unknown },
): Promise<string> {
  if (typeof email !== 'string') throw invalid('email is required, since you sign in with it');
  checkPasswordRules(wanted, email);
  if (needsCurrentPassword(signedIn)) await checkCurrentPassword(services, ctx, signedIn.operator, current);
  return services.hasher.hash(wanted);
}

/** Whoever knew the old password, or holds a link, is signed out. */
export function storePassword(db: Db, { session, operator }: SignedIn, password_hash: string): Promise<void> {
  return exclusively(db, async (trx) => {
    await checkUnchanged(trx, operator);
    const own = trx.updateTable('operator_sessions').set({ is_by_link: 0 }).where('id', '=', session.id);
    if (!(await own.executeTakeFirstOrThrow()).numUpdatedRows) throw sessionEnded();
    await trx.updateTable('operators').set({ password_hash }).where('id', '=', operator.id).execute();
    await signOutOperator(trx, operator.id, { keptSessionId: session.id, isInDoubt: Boolean(operator.passwordHash) });
  });
}
