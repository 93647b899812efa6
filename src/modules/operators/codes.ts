import { Failure } from '../../core/failure.js';
import { invalid } from '../../core/fields.js';
import { shellWord } from '../../core/text.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Store } from '../../platform/database/store.js';
import type { Db } from '../../platform/database/tables.js';
import { countCodeGuess } from '../passwords/guesses.js';
import type { Operator } from './operators.js';
import { digitsOf, stepOf } from './totp.js';

// The one way to check a code of a second factor, so that every form has the same throttle and the same single use.

/** A code as it was typed, and the name of its field, with which a message about it begins. */
export type Typed = [field: string, text: string | undefined];

/** What an operator's key is sealed to. */
export const placeOfKey = ({ id }: Operator): string => `operators ${id}`;

/** Only the owner can be without an address, and the command means the owner unless it is given one. */
export function resetCommand({ fields: { email } }: Operator): string {
  return `postern dashboard --reset-second-factor${email ? ` --email ${shellWord(email)}` : ''}`;
}

/** The time step of a code that fits `key`. A wrong one counts against the operator. */
export async function guessCode(store: Store, operator: Operator, key: string, [field, text]: Typed): Promise<number> {
  if (!text?.trim()) throw invalid(`${field} is required`);
  const digits = digitsOf(text);
  if (!digits) throw invalid(`${field} must be the six digits that your authenticator app shows`);

  const wayOut = `for a lost device, run: postern operators reset-second-factor ${operator.id}`;
  const takeBack = await countCodeGuess(
    store,
    operator.id,
    `if the guesses were not the operator's, end their sessions and change their password; to lift it now, or ${wayOut}`,
  );
  const step = stepOf(key, digits);
  if (step === undefined) {
    throw new Failure(
      'wrong_totp_code',
      `${field} is wrong; type the one that the app shows now, and check the clock of its device`,
      {
        hint: `check the device's clock and Postern's; if it was not the operator, someone has their password, link or session; ${wayOut}`,
      },
    );
  }
  await takeBack();
  return step;
}

/**
 * Runs `work` in an exclusive transaction, for the price of a code if the operator has a second factor.
 * If `work` fails, the code is not used up.
 */
export async function withCode<T>(
  store: Store,
  operator: Operator,
  typed: Typed,
  work: (trx: Db) => Promise<T>,
): Promise<T> {
  const { id, sealedTotpKey: sealed } = operator;
  const key = sealed && (await store.keyring.unseal(placeOfKey(operator), sealed));
  const step = key ? await guessCode(store, operator, key, typed) : undefined;
  return exclusively(store.db, async (trx) => {
    const now = await trx.selectFrom('operators').select('sealed_totp_key').where('id', '=', id).executeTakeFirst();
    if ((now?.sealed_totp_key ?? undefined) !== sealed)
      throw new Failure('conflict', 'the second factor of this account has just been changed; try again');
    if (step !== undefined) await spend(trx, id, step, typed);
    return work(trx);
  });
}

/** RFC 6238 §5.2. The codes of earlier steps go with it. */
async function spend(trx: Db, id: string, step: number, [field]: Typed): Promise<void> {
  const spending = trx
    .updateTable('operators')
    .set({ totp_step: step })
    .where('id', '=', id)
    .where('totp_step', '<', step);
  if ((await spending.executeTakeFirstOrThrow()).numUpdatedRows) return;
  throw new Failure('totp_code_used', `${field} has been used already; wait for the app to show the next one`);
}
