import { Failure, fieldFailure, invalid, shellWord } from '../../core/index.js';
import { type Db, lockRow, type Store } from '../../platform/database/index.js';
import { countCodeGuess } from '../passwords/guesses.js';
import { findOperator, type Operator } from './operators.js';
import { digitsOf, stepOf } from './totp.js';

// All second-factor codes are checked here, so that every form has the same rate limit and replay protection.

/** A code as it was typed, and the name of its form field for error messages. */
export type CodeInput = [field: string, text: string | undefined];

/** The label that binds an encrypted TOTP key to its operator. */
export const keySealLabel = ({ id }: Operator): string => `operators ${id}`;

/** Only the owner can lack an email address, and the command applies to the owner if `--email` is omitted. */
export function resetCommand({ fields: { email } }: Operator): string {
  return `postern dashboard --reset-second-factor${email ? ` --email ${shellWord(email)}` : ''}`;
}

/** Returns the time step of a code that is valid for `key`. A wrong code counts towards the operator's limit. */
export async function guessCode(
  store: Store,
  operator: Operator,
  key: string,
  [field, text]: CodeInput,
): Promise<number> {
  if (!text?.trim()) throw invalid(field, `is required`);
  const digits = digitsOf(text);
  if (!digits) throw invalid(field, `must be the six digits that your authenticator app shows`);

  const resetAdvice = `for a lost device, run: postern operators reset-second-factor ${operator.id}`;
  const refund = await countCodeGuess(
    store,
    operator.id,
    `if the guesses were not the operator's, end their sessions and change their password; to lift it now, or ${resetAdvice}`,
  );
  const step = stepOf(key, digits);
  if (step === undefined) {
    throw fieldFailure(
      'wrong_totp_code',
      field,
      'is wrong; type the one that the app shows now, and check the clock of its device',
      {
        hint: `check the device's clock and Postern's; if it was not the operator, someone has their password, link or session; ${resetAdvice}`,
      },
    );
  }
  await refund();
  return step;
}

/**
 * Checks a code, if the operator has a second factor, and returns a function that marks the code as used. Call that
 * function first in the transaction that the code authorizes, so that the code still works if the transaction fails.
 */
export async function checkCode(
  store: Store,
  operator: Operator,
  typed: CodeInput,
): Promise<(trx: Db) => Promise<void>> {
  const { id, sealedTotpKey: sealed } = operator;
  const key = sealed && (await store.keyring.unseal(keySealLabel(operator), sealed));
  const step = key ? await guessCode(store, operator, key, typed) : undefined;
  return async (trx) => {
    await lockRow(trx, 'operators', id);
    if ((await findOperator(trx, id))?.sealedTotpKey !== sealed)
      throw new Failure('conflict', 'the second factor of this account has just been changed; try again');
    if (step !== undefined) await consumeStep(trx, id, step, typed);
  };
}

/** RFC 6238 §5.2: a code works only once. The codes of earlier time steps stop working too. */
async function consumeStep(trx: Db, id: string, step: number, [field]: CodeInput): Promise<void> {
  const query = trx
    .updateTable('operators')
    .set({ totp_step: step })
    .where('id', '=', id)
    .where('totp_step', '<', step);
  if ((await query.executeTakeFirstOrThrow()).numUpdatedRows) return;
  throw fieldFailure('totp_code_used', field, `has been used already; wait for the app to show the next one`);
}
