import { sql } from 'kysely';
import { Failure } from '../../core/index.js';
import type { Services } from '../../management/operation.js';
import type { Store } from '../../platform/database/index.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

/** Allows `most` wrong guesses within a window. The window starts at the first guess. */
interface Limit {
  subject: string;
  most: number;
  window: number;
  what: string;
}

/** Narrowest first. A guess that one limit refuses counts for no other limit, so one IP address can't lock a user out. */
function passwordLimits(account: string, address: string, limitsAddress: boolean): Limit[] {
  return [
    { subject: `${account} ${address}`, most: 10, what: 'passwords for this account from this IP address' },
    ...(limitsAddress ? [{ subject: address, most: 100, what: 'passwords from this IP address' }] : []),
    { subject: account, most: 30, what: 'passwords for this account' },
  ].map((limit) => ({ ...limit, window: 15 * MINUTE }));
}

/**
 * Codes are limited per operator and not per IP address, because guessing needs the password, a link or a session.
 * Three codes in a million are valid at any time, so a patient attacker would beat the short window alone.
 */
function codeLimits(operatorId: string): Limit[] {
  return [
    { subject: `codes ${operatorId}`, most: 5, window: 15 * MINUTE, what: 'codes for this account' },
    { subject: `daily codes ${operatorId}`, most: 20, window: 24 * HOUR, what: 'codes for this account within a day' },
  ];
}

const idOf = ({ keyring }: Store, { subject }: Limit): string => keyring.hash('guesses', subject);

const inWords = (wait: number): string =>
  wait > HOUR ? `${Math.ceil(wait / HOUR)} hours` : `${Math.ceil(wait / MINUTE)} minutes`;

/** Counts a guess before it is checked, so that parallel guesses can't exceed a limit. Returns a function to undo that. */
async function countGuess(store: Store, limits: Limit[], hint?: string): Promise<() => Promise<void>> {
  const { db } = store;
  const now = Date.now();
  const counted: { id: string; expire_time: number }[] = [];
  // Refund only the window that counted the guess. Otherwise the next window would allow an extra guess.
  const refund = async (): Promise<void> => {
    await db
      .updateTable('guesses')
      .set({ count: sql`count - 1` })
      .where(({ or, and }) => or(counted.map((row) => and(row))))
      .where('count', '>', 0)
      .execute();
  };

  for (const limit of limits) {
    const { most, window, what } = limit;
    const id = idOf(store, limit);
    const isOver = sql`guesses.expire_time <= ${now}`;
    const { count, expire_time } = await db
      .insertInto('guesses')
      .values({ id, count: 1, expire_time: now + window })
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet({
          count: sql`case when ${isOver} then 1 else guesses.count + 1 end`,
          expire_time: sql`case when ${isOver} then excluded.expire_time else guesses.expire_time end`,
        }),
      )
      .returning(['count', 'expire_time'])
      .executeTakeFirstOrThrow();
    counted.push({ id, expire_time });
    if (count <= most) continue;
    await refund();
    const wait = expire_time - now;
    throw new Failure('too_many_guesses', `there were ${most} wrong ${what}; try again in ${inWords(wait)}`, {
      hint,
      headers: { 'Retry-After': String(Math.ceil(wait / 1000)) },
    });
  }
  return refund;
}

/** Counts a guess at an operator's second factor. A correct code does not reset the count of earlier wrong codes. */
export function countCodeGuess(store: Store, operatorId: string, hint: string): Promise<() => Promise<void>> {
  return countGuess(store, codeLimits(operatorId), hint);
}

export async function forgetCodeGuesses(store: Store, operatorId: string): Promise<void> {
  const ids = codeLimits(operatorId).map((limit) => idOf(store, limit));
  await store.db.deleteFrom('guesses').where('id', 'in', ids).execute();
}

export type PasswordServices = Pick<Services, 'store' | 'hasher' | 'limits'>;

/** Whether `given` is an account's password. Wrong guesses are limited, and take as long if there is no such account. */
export async function guessPassword(
  { store, hasher, limits }: PasswordServices,
  address: string,
  account: string[],
  hash: string | undefined,
  given: string,
): Promise<boolean> {
  // The subject has the same form whether or not the account exists, and a new password starts a new count.
  const subject = JSON.stringify([...account, hash]);
  // `limits.isEnabled` is false when the operator runs their own rate limiter in front of Postern.
  const refund = await countGuess(store, passwordLimits(subject, address, limits.isEnabled));
  const isRight = await hasher.verify(hash, given).catch(async (error: unknown) => {
    await refund();
    throw error;
  });
  if (isRight) await refund();
  return isRight;
}
