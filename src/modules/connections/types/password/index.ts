import type { LoginType } from '../login-type.js';

export const password: LoginType<Record<never, never>> = {
  label: 'Email and password',
  description: 'You add the users here. The quickest way to try Postern.',
  fields: {},
  onlyOne: 'a resource has at most one password connection, since two could have the same address',
};
