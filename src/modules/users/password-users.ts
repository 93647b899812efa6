import { type Db, lockRow } from '../../platform/database/index.js';
import { emailKey, findUser, readUser, type User } from './users.js';

// The users of a password connection: the operator adds them, and they choose a password by a one-time link.

export async function findPasswordUser(
  db: Db,
  connectionId: string,
  email: string,
): Promise<{ user: User; hash?: string } | undefined> {
  const row = await db
    .selectFrom('users')
    .innerJoin('passwords', 'passwords.user_id', 'users.id')
    .selectAll('users')
    .select('hash')
    .where('email_key', '=', emailKey(email))
    .where('connection_id', '=', connectionId)
    .executeTakeFirst();
  return row && { user: readUser(row), hash: row.hash ?? undefined };
}

/** Locks the user and the password until the commit, so that a later change sees this sign-in and can end it. */
export async function isUnchanged(trx: Db, { id, fields }: User, hash = ''): Promise<boolean> {
  // Lock the user's row first, as management changes do. The opposite order could deadlock.
  await lockRow(trx, 'users', id);
  if (JSON.stringify((await findUser(trx, id))?.fields) !== JSON.stringify(fields)) return false;
  const password = trx.updateTable('passwords').set({ hash }).where('user_id', '=', id).where('hash', '=', hash);
  return (await password.executeTakeFirstOrThrow()).numUpdatedRows > 0n;
}
