import { z } from 'zod';
import { Failure } from '../../core/failure.js';
import { chosenId, flag, invalid, parse, text } from '../../core/fields.js';
import type { Actor } from '../../management/actor.js';
import { changedRow, freeId, newRow } from '../../management/rows.js';
import { exclusively } from '../../platform/database/facts.js';
import type { Db } from '../../platform/database/tables.js';
import type { JsonObject } from '../../platform/http/input.js';
import { type Connection, findConnection, getConnection, listConnections } from '../connections/connections.js';
import { checkDomain, checkDomainOwner } from '../domains/email-rules.js';
import { checkPasswordRules } from '../passwords/rules.js';
import { emailAddress, profileSchema } from './identity.js';
import { newPasswordLink, type PasswordContext } from './password-links.js';
import {
  emailKey,
  endSessions,
  getUser,
  getUserWithin,
  readUser,
  setDisabled,
  touchLogin,
  type User,
  voidPasswordLink,
} from './users.js';

// The users of a password connection: the operator adds them, and they choose a password by a one-time link.

const editable = {
  ...profileSchema.pick({
    name: true,
    given_name: true,
    family_name: true,
    roles: true,
    groups: true,
    custom_attributes: true,
  }).shape,
  email: emailAddress,
  // The operator vouches for it, by handing that person the link.
  email_verified: flag.default(true),
  disabled: flag.default(false),
};
export const userPatchSchema = z.strictObject(editable);
export const newUserSchema = z.strictObject({
  ...editable,
  id: chosenId.optional(),
  connection_id: text(128).optional(),
  password: z.string().optional(),
});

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

/** Holds both rows to the end of the transaction, so that a later change finds the sign-in and ends it. */
export async function isUnchanged(trx: Db, { id, fields }: User, hash = ''): Promise<boolean> {
  const password = trx.updateTable('passwords').set({ hash }).where('user_id', '=', id).where('hash', '=', hash);
  if (!(await password.executeTakeFirstOrThrow()).numUpdatedRows) return false;
  return JSON.stringify((await touchLogin(trx, id)).fields) === JSON.stringify(fields);
}

async function checkEmailIsFree(trx: Db, connectionId: string, email: string, id: string): Promise<void> {
  const other = (await findPasswordUser(trx, connectionId, email))?.user;
  if (other && other.id !== id) {
    throw new Failure(
      'conflict',
      `email already belongs to ${other.id}; for a new link, run: postern users reset-password ${other.id}`,
    );
  }
}

async function passwordConnection(db: Db, id: string | undefined): Promise<Connection> {
  const [connection, another] = id
    ? [await findConnection(db, id)]
    : (await listConnections(db, { type: 'password' })).items;
  if (connection?.fields.type === 'password' && !another) return connection;
  throw invalid(
    id
      ? `connection_id must name a password connection, and ${id} is none; other users are made when they first sign in`
      : `connection_id is required, since there ${another ? 'are several password connections' : 'is no password connection yet'}`,
  );
}

export async function createPasswordUser(
  context: PasswordContext,
  input: JsonObject,
): Promise<{ user: User; link?: string }> {
  const { store, hasher } = context;
  const { id: chosen, connection_id, password, disabled, ...profile } = parse(newUserSchema, input);
  if (password !== undefined) checkPasswordRules(password, profile.email);
  const hash = password === undefined ? undefined : await hasher.hash(password);

  return exclusively(store.db, async (db) => {
    const connection = await passwordConnection(db, connection_id);
    const id = await freeId(db, 'users', 'usr', chosen);
    const namesake = await db
      .selectFrom('users')
      .innerJoin('connections', 'connections.id', 'connection_id')
      .select('users.id')
      .where('sub', '=', id)
      .where('type', '=', 'bridge')
      .executeTakeFirst();
    if (namesake)
      throw new Failure(
        'conflict',
        `id ${id} would be this user's sub, and is the sub of the bridge's user ${namesake.id}`,
      );
    await checkEmailIsFree(db, connection.id, profile.email, id);
    const row = {
      ...newRow(id, profile, disabled),
      connection_id: connection.id,
      sub: id,
      email_key: emailKey(profile.email),
      is_disabled_by_bridge: 0,
    };
    await db.insertInto('users').values(row).execute();
    await db.insertInto('passwords').values({ user_id: id, hash }).execute();
    const link = hash ? undefined : await newPasswordLink({ ...context, store: { ...store, db } }, id);
    return { user: await getUser(db, id), link };
  });
}

async function changeProfile(trx: Db, user: User, patch: JsonObject): Promise<void> {
  const { id } = user;
  const { disabled: _, ...profile } = parse(userPatchSchema, { ...user.fields, ...patch });
  await checkEmailIsFree(trx, user.connectionId, profile.email, id);
  await trx
    .updateTable('users')
    .set({ ...changedRow(profile, user.disabled), email_key: emailKey(profile.email) })
    .where('id', '=', id)
    .execute();
  // A grant keeps the roles that it was made with, so one that was taken away must end it.
  const rights = ({ roles, groups, email }: User['fields']): string => JSON.stringify([roles, groups, email]);
  if (emailKey(profile.email) !== emailKey(user.fields.email)) await voidPasswordLink(trx, id);
  if (rights(profile) !== rights(user.fields)) await endSessions(trx, id);
}

/** Any other user's profile is their connection's to say, so they can only be disabled. */
export function changeUser(db: Db, actor: Actor, id: string, patch: JsonObject): Promise<User> {
  return exclusively(db, async (trx) => {
    const user = await getUserWithin(trx, actor.isAdmin ? undefined : actor, id);
    const hasPassword = (await getConnection(trx, user.connectionId)).fields.type === 'password';
    const { disabled } = parse(
      hasPassword ? userPatchSchema.partial() : userPatchSchema.pick({ disabled: true }),
      patch,
    );
    if (Object.keys(patch).some((name) => name !== 'disabled')) await changeProfile(trx, user, patch);
    if ('disabled' in patch) await setDisabled(trx, actor, user, disabled === true);
    return getUser(trx, id);
  });
}

/** Why this user could not sign in as things are. */
export async function userWarnings(db: Db, { id, connectionId, fields }: User): Promise<string[]> {
  const connection = await getConnection(db, connectionId);
  if (connection.fields.type !== 'password') return [];
  const own = await db.selectFrom('passwords').selectAll().where('user_id', '=', id).executeTakeFirst();
  if (!own?.hash && !own?.link_hash)
    return [`this user has no password, and their link no longer works; run: postern users reset-password ${id}`];
  try {
    checkDomain(connection, fields);
    await checkDomainOwner(db, connection, fields.email);
    return [];
  } catch (error) {
    if (error instanceof Failure) return [`this user cannot sign in: ${error.message}`];
    throw error;
  }
}
