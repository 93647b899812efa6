import { Failure, msg, newSecret } from '../../core/index.js';
import { shellWord } from '../../core/text.js';
import type { Services } from '../../management/operation.js';
import type { Store } from '../../platform/database/index.js';
import type { Trace } from '../../platform/events/trace.js';
import { checkPasswordRules } from '../passwords/rules.js';
import { endSessions, findUser, type User } from './users.js';

// The one-time link at which a user of a password connection chooses their password.

const LINK_DAYS = 3;

type PasswordLinkServices = Pick<Services, 'base' | 'store' | 'hasher' | 'activity'>;

const linkHash = ({ keyring }: Store, token: string): string => keyring.hash('password link', token);
/** Replaces the link's hash after use, so that the link's page can still say that the link was used. */
const usedLinkHash = ({ keyring }: Store, token: string): string => keyring.hash('used password link', token);

/** Replaces any earlier link. The user's password works until the link is used. */
export async function newPasswordLink({ base, store }: PasswordLinkServices, userId: string): Promise<string> {
  const token = newSecret();
  const link = { link_hash: linkHash(store, token), link_expire_time: Date.now() + LINK_DAYS * 86_400_000 };
  const { numUpdatedRows } = await store.db
    .updateTable('passwords')
    .set(link)
    .where('user_id', '=', userId)
    .executeTakeFirstOrThrow();
  if (!numUpdatedRows)
    throw new Failure(
      'invalid_argument',
      msg`${{ type: 'user', id: userId }} signs in elsewhere, and has no password here`,
    );
  return `${base}/password?token=${token}`;
}

export async function findLink(store: Store, token: string): Promise<{ user: User; isUsed: boolean }> {
  const { db } = store;
  const row = await db
    .selectFrom('passwords')
    .select(['user_id', 'link_hash'])
    .where('link_hash', 'in', [linkHash(store, token), usedLinkHash(store, token)])
    .where('link_expire_time', '>', Date.now())
    .executeTakeFirst();
  const user = row && (await findUser(db, row.user_id));
  if (!user) {
    const causes = `has been used or replaced, is incomplete, or is more than ${LINK_DAYS} days old`;
    throw new Failure('invalid_link', `this link ${causes}`);
  }
  if (user.disabled)
    throw new Failure('invalid_link', 'this account is disabled, so its password cannot be set', {
      hint: `to let the user in again, run: postern users enable ${shellWord(user.id)}`,
    });
  return { user, isUsed: row.link_hash !== linkHash(store, token) };
}

/** Consumes the link, and signs out anyone who knew the old password. False if another request used the link first. */
export async function setPassword(
  { store, hasher, activity }: PasswordLinkServices,
  trace: Trace,
  user: User,
  token: string,
  password: string,
): Promise<boolean> {
  checkPasswordRules(password, user.fields.email);
  const hash = await hasher.hash(password);
  return activity.commit(async (trx, record) => {
    const { numUpdatedRows } = await trx
      .updateTable('passwords')
      .set({ hash, link_hash: usedLinkHash(store, token) })
      .where('link_hash', '=', linkHash(store, token))
      .executeTakeFirstOrThrow();
    if (!numUpdatedRows) return false;
    await endSessions(trx, user.id);
    record(trace, { type: 'password.set', message: 'the user set a password, and is signed out everywhere' });
    return true;
  });
}
