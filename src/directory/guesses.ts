import type { Context } from 'koa';
import { sql } from 'kysely';
import { Failure } from '../http/failure.js';
import type { Limits } from '../http/limits.js';
import type { Store } from '../store/store.js';
import type { PasswordHasher } from './password-hasher.js';

const WINDOW = 15 * 60_000;

/** The narrowest comes first, and a guess that it refuses counts for no other. So one address can't lock a user out. */
const LIMITS = [
  {
    most: 10,
    what: 'for this account from this IP address',
    key: (account: string, address: string) => `${account} ${address}`,
  },
  { most: 100, what: 'from this IP address', key: (_: string, address: string) => address },
  { most: 30, what: 'for this account', key: (account: string) => account },
];

interface Guesser {
  /** It must be the same whether or not there is such a user, and change when the password does. */
  account: string;
  address: string;
  /** False behind the operator's own limiter. */
  limitsAddress: boolean;
}

/** Counts a guess before it is checked, so that parallel ones can't slip through. Returns the way to take it back. */
async function countGuess(
  { db, keyring }: Store,
  { account, address, limitsAddress }: Guesser,
): Promise<() => Promise<void>> {
  const now = Date.now();
  const counted: string[] = [];
  const takeBack = async (): Promise<void> => {
    await db
      .updateTable('guesses')
      .set({ count: sql`count - 1` })
      .where('id', 'in', counted)
      .where('count', '>', 0)
      .execute();
  };

  for (const { most, what, key } of LIMITS) {
    const subject = key(account, address);
    if (subject === address && !limitsAddress) continue;
    const id = keyring.hash('guesses', subject);
    const isOver = sql`guesses.expire_time <= ${now}`;
    const { count, expire_time } = await db
      .insertInto('guesses')
      .values({ id, count: 1, expire_time: now + WINDOW })
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet({
          count: sql`case when ${isOver} then 1 else guesses.count + 1 end`,
          expire_time: sql`case when ${isOver} then excluded.expire_time else guesses.expire_time end`,
        }),
      )
      .returning(['count', 'expire_time'])
      .executeTakeFirstOrThrow();
    counted.push(id);
    if (count <= most) continue;
    await takeBack();
    const seconds = Math.ceil((expire_time - now) / 1000);
    throw new Failure(
      'too_many_guesses',
      `there were ${most} wrong passwords ${what}; try again in ${Math.ceil(seconds / 60)} minutes`,
      {
        headers: { 'Retry-After': String(seconds) },
      },
    );
  }
  return takeBack;
}

/** Whether `given` is an account's password. Wrong guesses are limited, and take as long if there is no such account. */
export async function guessPassword(
  { store, hasher, limits }: { store: Store; hasher: PasswordHasher; limits: Limits },
  ctx: Context,
  account: string[],
  hash: string | undefined,
  given: string,
): Promise<boolean> {
  const takeBack = await countGuess(store, {
    account: JSON.stringify([...account, hash]),
    address: limits.addressOf(ctx),
    limitsAddress: limits.areOn,
  });
  const isRight = await hasher.verify(hash, given).catch(async (error: unknown) => {
    await takeBack();
    throw error;
  });
  if (isRight) await takeBack();
  return isRight;
}
