import { Failure, fieldFailure, invalid } from '../../core/index.js';
import type { Context } from '../../management/operation.js';
import type { Db } from '../../platform/database/index.js';
import { guessPassword, type PasswordServices } from '../passwords/guesses.js';
import { checkPasswordRules } from '../passwords/rules.js';
import { emailKey } from '../users/users.js';
import { findOperator, type Operator, signOutOperator } from './operators.js';
import { checkUnchanged, type SignedIn, sessionEnded } from './sessions.js';

// Checking and changing an operator's password.

/** After signing in by link, an operator has this long to set a password without giving the current password. */
const RECOVERY_TIME = 15 * 60_000;

/** The error and the response time are the same for an unknown address and for a wrong password. */
export async function operatorOfPassword(
  services: PasswordServices,
  address: string,
  email: string | undefined,
  given: string,
): Promise<Operator> {
  const key = emailKey(email);
  const operator = await findOperator(services.store.db, key, 'email');
  const hash = operator?.disabled ? undefined : operator?.passwordHash;
  const isRight = await guessPassword(services, address, ['dashboard', key], hash, given);
  if (operator && isRight) return operator;
  const cause = operator?.disabled ? 'is disabled' : hash ? 'was given a wrong password' : 'has no password';
  throw new Failure('wrong_password', 'the email address or the password is wrong', {
    hint: `${operator ? `the operator ${operator.id} ${cause}` : 'no operator has this address'}; for a link, run: postern dashboard`,
  });
}

/** Without this check, anyone who finds an open browser could take over the account permanently. */
export function needsCurrentPassword({ session, operator }: SignedIn): boolean {
  const isRecovering = session.is_by_link === 1 && Date.now() < session.create_time + RECOVERY_TIME;
  return operator.passwordHash !== undefined && !isRecovering;
}

/** Records a refusal itself, because the dashboard's operations don't share the trace of their request. */
async function checkCurrentPassword(context: Context, { id, passwordHash }: Operator, given: string): Promise<void> {
  const { trace, activity } = context;
  try {
    if (await guessPassword(context, trace.caller?.().address ?? '', ['operator', id], passwordHash, given)) return;
    throw fieldFailure('wrong_password', 'current_password', 'is wrong', {
      hint: 'for a link that needs no password, run: postern dashboard',
    });
  } catch (error) {
    if (error instanceof Failure) activity.failed({ ...trace, actorId: id }, 'operator.set_password', error);
    throw error;
  }
}

/** Hashes a new password, if this session may set one. `email` is the address that the operator will have. */
export async function hashNewPassword(
  context: Context,
  signedIn: SignedIn,
  email: unknown,
  wanted: string,
  current: unknown,
): Promise<string> {
  if (typeof email !== 'string') throw invalid('email', 'is required, since you sign in with it');
  checkPasswordRules(wanted, email);
  if (needsCurrentPassword(signedIn)) {
    if (typeof current !== 'string') throw invalid('current_password', 'is required to change your password');
    await checkCurrentPassword(context, signedIn.operator, current);
  }
  return context.hasher.hash(wanted);
}

/** Also ends the operator's other sessions and links, to lock out anyone who knew the old password. */
export async function storePassword(trx: Db, { session, operator }: SignedIn, password_hash: string): Promise<void> {
  await checkUnchanged(trx, operator);
  const own = trx.updateTable('operator_sessions').set({ is_by_link: 0 }).where('id', '=', session.id);
  if (!(await own.executeTakeFirstOrThrow()).numUpdatedRows) throw sessionEnded();
  await trx.updateTable('operators').set({ password_hash }).where('id', '=', operator.id).execute();
  await signOutOperator(trx, operator.id, {
    keptSessionId: session.id,
    mayBeCompromised: Boolean(operator.passwordHash),
  });
}
