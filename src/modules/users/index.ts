import { sql } from 'kysely';
import { z } from 'zod';
import { text } from '../../core/fields.js';
import { Failure } from '../../core/index.js';
import { msg } from '../../core/message.js';
import { defineEntity } from '../../management/define-entity.js';
import { field } from '../../management/field-info.js';
import type { Context } from '../../management/operation.js';
import { countWhere } from '../../management/paging.js';
import {
  optionalTime,
  presentStored,
  presentWarnings,
  problemsShape,
  reference,
  storedShape,
  time,
  warningsShape,
} from '../../management/shapes.js';
import { eraseUser } from '../../platform/events/retention.js';
import type { Limits } from '../../platform/http/index.js';
import { resolveOrganization } from '../organizations/organizations.js';
import type { PasswordHasher } from '../passwords/hasher.js';
import { displayName, profileSchema } from './identity.js';
import { newPasswordLink } from './password-links.js';
import { userProblems } from './problems.js';
import { hasSub, hookSubsOf, usersWithSameSub, visibleUsers } from './reach.js';
import { revokeAccess, revokeSchema, updateAccess, updateAccessSchema } from './rights.js';
import { changedUserRow, FULL_WRITE, hashGivenPassword, newUserRow, newUserSchema, userSchema } from './save.js';
import { emailKey, findUser, readUser, type User } from './users.js';

declare module '../../management/operation.js' {
  interface Services {
    hasher: PasswordHasher;
    limits: Limits;
  }
}

const shape = z.looseObject({
  ...storedShape,
  ...problemsShape,
  connection_id: z.string(),
  sub: z.string(),
  hook_subs: z
    .array(z.looseObject({ resource_id: z.string(), sub: z.string() }))
    .optional()
    .describe('The `sub` that a login hook gave the user at each resource.'),
  ...profileSchema.shape,
  hosted_domain: z.string().optional().describe('The Google Workspace of a Google account.'),
  last_login_time: time.optional(),
});

const write = [...FULL_WRITE, 'users:lock_out'];

async function present(user: User, context: Context): Promise<z.output<typeof shape>> {
  const { id, connectionId, sub, fields, lastLoginTime } = user;
  const hookSubs = await hookSubsOf(context, id);
  return {
    id,
    connection_id: connectionId,
    sub,
    hook_subs: hookSubs.length ? hookSubs : undefined,
    ...fields,
    last_login_time: optionalTime(lastLoginTime),
    ...presentStored(user),
  };
}

export const users = defineEntity<User, z.output<typeof shape>, string | undefined>({
  name: 'user',
  plural: 'users',
  idPrefix: 'usr',
  description: 'The people who sign in to your MCP servers.',
  deleteEffect: 'their profile, consents and grants are erased',
  fields: userSchema,
  createFields: newUserSchema,
  createAnswer: { set_password_url: z.string().optional() },
  columns: { Sub: 'sub', Email: 'email', Name: 'name', 'Last login': 'last_login_time' },
  filters: {
    connection_id: reference('connection'),
    sub: field(z.string().optional(), 'Your own ID for the user'),
    email: text(320).optional(),
    organization_id: reference('organization', 255),
  },
  conditions: {
    sub: (sub, context) => hasSub(context, sub),
    email: (email) => sql`email_key = ${emailKey(email)}`,
    async organization_id(given, { db }) {
      const { id } = await resolveOrganization(db, given);
      return sql`id in (select user_id from consents where organization_id = ${id} union all
        select id from users where connection_id in (select id from connections where organization_id = ${id}))`;
    },
  },
  // A provider's ids are often random, so a shorter part would match by chance.
  searchColumn: { name: 'sub', minPart: 4 },
  config: false,

  permissions: { read: ['users:read', 'bridge_users:read'], update: write },
  listCondition: visibleUsers,
  async assertVisible(context, { id }) {
    const { db, actor } = context;
    if (await db.selectFrom('users').select('id').where('id', '=', id).where(visibleUsers(context)).executeTakeFirst())
      return;
    const limit = actor.connectionId ? `the connection ${actor.connectionId}` : 'bridge connections';
    throw new Failure(
      'insufficient_scope',
      `this credential reaches only the users of ${limit}, and those whom a login hook gave a sub`,
      {
        hint: 'to read any user takes postern:read, and to change any user postern:admin',
      },
    );
  },

  shape,
  read: readUser,
  present,
  nameOf: ({ fields }) => fields.email ?? displayName(fields),
  relatedIds: ({ id, connectionId }) => ({ userId: id, connectionId }),
  problems: ({ db }, user) => userProblems(db, user),
  async warnings(context, user) {
    if (!user.disabled) return (await userProblems(context.db, user)).map(({ message }) => message);
    return (await usersWithSameSub(context, user)).map((id) =>
      msg`${{ type: 'user', id }} has the same sub, and is still enabled`.with({ command: ['users', 'disable', id] }),
    );
  },

  prepare: hashGivenPassword,
  toRow: (context, { id, before, input }) =>
    before ? changedUserRow(context, before, input) : newUserRow(context.db, id, input),
  async afterSave(context, { id, disabled }, { before, prepared: hash }) {
    if (before) return undefined;
    await context.db.insertInto('passwords').values({ user_id: id, hash }).execute();
    return { set_password_url: hash || disabled ? undefined : await newPasswordLink(context, id) };
  },

  // Write the buffered events first, so that `eraseUser` also erases the user's data from them.
  prepareDelete: ({ activity }) => activity.flush(),
  beforeDelete: ({ db }, { id }) => eraseUser(db, id),
  countDependents: async (db, id) => ({ consent: await countWhere(db, 'consents', 'user_id', id) }),

  actions: [
    {
      name: 'revokeUser',
      summary: 'Sign a user out everywhere, or in one organization',
      event: 'user.revoke',
      path: ':revoke',
      permissions: write,
      rawBody: revokeSchema,
      answer: z.looseObject({ user: shape, revoked_grants: z.int() }),
      run: async (context, user, { body }) => ({
        user: await present(user, context),
        revoked_grants: await revokeAccess(context, user, body),
      }),
    },
    {
      name: 'updateUserAccess',
      summary: "Replace the roles, groups or allowed scopes in a user's grants",
      event: 'user.update_access',
      path: ':update_access',
      permissions: FULL_WRITE,
      rawBody: updateAccessSchema,
      answer: z.looseObject({ user: shape, updated_grants: z.int(), ...warningsShape }),
      async run(context, user, { body }) {
        const { grants, warnings } = await updateAccess(context, user, body);
        return {
          user: await present((await findUser(context.db, user.id)) ?? user, context),
          updated_grants: grants,
          ...presentWarnings(warnings),
        };
      },
    },
    {
      name: 'resetUserPassword',
      summary: 'Make a one-time link at which a user sets a new password',
      event: 'password.reset',
      path: ':reset_password',
      answer: z.looseObject({ set_password_url: z.string() }),
      async run(context, { id, disabled }) {
        if (!disabled) return { set_password_url: await newPasswordLink(context, id) };
        const message = msg`${{ type: 'user', id }} is disabled, so a link would not work`;
        throw new Failure('invalid_argument', message.with({ command: ['users', 'enable', id] }));
      },
    },
  ],
});
