import { z } from 'zod';
import { newPasswordLink } from '../../modules/users/password-links.js';
import * as passwords from '../../modules/users/password-users.js';
import * as users from '../../modules/users/users.js';
import { operationsOf } from './collections.js';
import { type ApiServices, type Caller, type Operation, titled } from './operation.js';
import { presentUser } from './present.js';
import * as shapes from './shapes.js';

/** postern:bridge reaches only the users that a bridge posted. */
const limitOf = (caller: Caller): users.BridgeLimit | undefined => (caller.reachesAll ? undefined : caller);

export function userOperations(services: ApiServices): Operation[] {
  const {
    store: { db },
    activity,
  } = services;
  return [
    {
      ...titled('reset user password'),
      summary: 'Make a one-time link at which a user sets a new password',
      method: 'POST',
      path: '/users/{user_id}:reset_password',
      answer: z.looseObject({ set_password_url: z.string() }),
      run: async ({ param }) => ({ set_password_url: await newPasswordLink(services, param('user_id')) }),
    },
    {
      ...titled('revoke user'),
      summary: 'Sign a user out everywhere',
      method: 'POST',
      path: '/users/{user_id}:revoke',
      scopes: ['postern:bridge'],
      answer: z.looseObject({ user: shapes.user }),
      async run({ caller, param }) {
        const { id } = await users.getUserWithin(db, limitOf(caller), param('user_id'));
        return { user: presentUser(await users.signOutEverywhere(db, id)) };
      },
    },
    ...operationsOf<users.User>({
      noun: 'user',
      path: '/users/{user_id}',
      members: ['user', 'users'],
      scopes: ['postern:bridge'],
      ownerScopes: [],
      shape: shapes.user,
      present: presentUser,
      involved: ({ id, connectionId }) => ({ userId: id, connectionId }),
      query: users.userQuery,
      list: ({ caller, query }) => users.listUsers(db, limitOf(caller), query),
      get: (id, { caller }) => users.getUserWithin(db, limitOf(caller), id),
      warnings: (user) => passwords.userWarnings(db, user),
      create: {
        schema: passwords.newUserSchema,
        secret: 'set_password_url',
        run: ({ body }) => passwords.createPasswordUser(services, body).then(({ user, link }) => [user, link]),
      },
      update: {
        schema: passwords.userPatchSchema,
        run: (id, { caller, body }) => passwords.changeUser(db, caller, id, body),
      },
      delete: (id) => users.deleteUser(db, activity, id),
    }),
  ];
}
