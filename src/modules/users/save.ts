import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { flag } from '../../core/fields.js';
import { conflict, invalid, type JsonObject, msg } from '../../core/index.js';
import { parse } from '../../core/validation.js';
import { can, checkPermission, needsAdmin } from '../../management/actor.js';
import type { Change } from '../../management/entity.js';
import { field } from '../../management/field-info.js';
import type { Context } from '../../management/operation.js';
import { changedRow } from '../../management/rows.js';
import { disabledField, idField, reference } from '../../management/shapes.js';
import { type Db, isNotDeleted } from '../../platform/database/index.js';
import { getConnection } from '../connections/connections.js';
import { checkPasswordRules } from '../passwords/rules.js';
import { emailAddress, type Profile, profileSchema } from './identity.js';
import { findPasswordUser } from './password-users.js';
import { emailKey, endSessions, revokePasswordLink, type User } from './users.js';

const { name, given_name, family_name, roles, groups, custom_attributes } = profileSchema.shape;

/** Only password users have editable fields. Any other user's profile comes from their connection. */
export const userSchema = z.strictObject({
  name: field(name, 'Name'),
  given_name,
  family_name,
  roles: field(roles, 'Roles', { flag: '--role' }),
  groups: field(groups, 'Groups', { flag: '--group' }),
  custom_attributes: field(custom_attributes, 'Custom attributes', { flag: false }),
  email: field(emailAddress, 'Email', { help: 'They sign in with it.' }),
  // The address counts as verified, because the operator sends the link to that address.
  email_verified: flag.default(true),
  disabled: disabledField,
});

export const newUserSchema = userSchema.extend({
  id: idField,
  connection_id: reference('connection', 128, {
    help: 'A password connection. It is needed only if there are several.',
  }),
  password: field(z.string().optional(), 'Password', {
    control: 'secret',
    help: 'Without it, the user gets a link to set one.',
  }),
});

/** The permissions to make any change to a user whom the actor can reach. */
export const FULL_WRITE = ['users:write', 'bridge_users:write'];

async function checkEmailIsFree(trx: Db, connectionId: string, email: string, id: string): Promise<void> {
  const other = (await findPasswordUser(trx, connectionId, email))?.user;
  if (!other || other.id === id) return;
  const remedy = { purpose: 'for a new link', command: ['users', 'reset-password', other.id] };
  throw conflict('email', msg`already belongs to ${{ plain: other.id, inForms: 'another user' }}`.with(remedy));
}

async function passwordConnectionId(db: Db, id: string | undefined): Promise<string> {
  const all = db
    .selectFrom('connections')
    .select('id')
    .where('type', '=', 'password')
    .where(isNotDeleted('connections'));
  const [connection, another] = await (id ? all.where('id', '=', id) : all).limit(2).execute();
  if (connection && !another) return connection.id;
  throw invalid(
    'connection_id',
    id
      ? `must name a password connection, and ${id} is none; other users are made when they first sign in`
      : `is required, since there ${another ? 'are several password connections' : 'is no password connection yet'}`,
  );
}

/** Hashes a new user's password, if the input has one. */
export async function hashGivenPassword(
  { hasher }: Context,
  { before, values }: Change<User>,
): Promise<string | undefined> {
  const { password, email } = before ? {} : parse(newUserSchema, values);
  if (password === undefined) return undefined;
  checkPasswordRules(password, email);
  return hasher.hash(password);
}

export async function newUserRow(db: Db, id: string, values: JsonObject): Promise<JsonObject> {
  const { id: _, password: __, connection_id, disabled, ...profile } = parse(newUserSchema, values);
  const connectionId = await passwordConnectionId(db, connection_id);
  const bridges = db.selectFrom('connections').select('id').where('type', '=', 'bridge');
  const sameSub = db.selectFrom('users').select('id').where('sub', '=', id).where('connection_id', 'in', bridges);
  // Only a chosen id can collide with the sub of a bridge's user. A generated id cannot.
  const other = values.id ? await sameSub.executeTakeFirst() : undefined;
  if (other) throw conflict('id', `${id} would be this user's sub, and is the sub of the bridge's user ${other.id}`);
  const linked = await db.selectFrom('hook_subs').select('user_id').where('sub', '=', id).executeTakeFirst();
  if (linked) throw conflict('id', `${id} would be this user's sub, and a login hook gave it to ${linked.user_id}`);
  await checkEmailIsFree(db, connectionId, profile.email, id);
  const own = { connection_id: connectionId, sub: id, email_key: emailKey(profile.email), is_disabled_by_bridge: 0 };
  return { ...changedRow(profile, disabled), ...own };
}

/** Disabling signs the user out, so that enabling the user again does not restore old tokens or links. */
export async function changedUserRow(
  { db, actor, event }: Context,
  user: User,
  patch: JsonObject,
): Promise<JsonObject> {
  // With `users:lock_out` alone, an actor may disable a user and nothing else. That includes not enabling one.
  if (!isDeepStrictEqual(patch, { disabled: true })) checkPermission(actor, ...FULL_WRITE);
  const hasPassword = (await getConnection(db, user.connectionId)).fields.type === 'password';
  // A login backend may reach a password user through a login hook. The profile is still not the backend's.
  if (hasPassword && Object.keys(patch).some((name) => name !== 'disabled')) checkPermission(actor, 'users:write');
  const { disabled, ...changed } = hasPassword
    ? parse(userSchema, { ...user.fields, disabled: user.disabled, ...patch })
    : { ...user.fields, ...parse(userSchema.pick({ disabled: true }), { disabled: user.disabled, ...patch }) };
  const profile: Profile = changed;
  if (hasPassword) await checkEmailIsFree(db, user.connectionId, profile.email ?? '', user.id);

  const isByStaff = can(actor, 'users:write', 'users:lock_out');
  const wasDisabledByAdmin = user.disabled && !user.isDisabledByBridge;
  if (!disabled && wasDisabledByAdmin && !isByStaff) throw needsAdmin('a user whom an admin disabled can be enabled');
  const isDisabling = disabled && 'disabled' in patch;
  const isByBridge = 'disabled' in patch ? disabled && !isByStaff && !wasDisabledByAdmin : user.isDisabledByBridge;

  // A grant keeps the roles that it was created with, so the grant must end when a role is removed.
  const privilegesOf = (each: Profile): string => JSON.stringify([each.roles, each.groups, each.email]);
  event.grantEnded = isDisabling || privilegesOf(profile) !== privilegesOf(user.fields);
  if (isDisabling || emailKey(profile.email) !== emailKey(user.fields.email)) await revokePasswordLink(db, user.id);
  if (event.grantEnded) await endSessions(db, user.id);
  return {
    ...changedRow(profile, disabled),
    email_key: emailKey(profile.email),
    is_disabled_by_bridge: Number(isByBridge),
  };
}
