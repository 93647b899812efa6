import type { Noun } from '../nouns.js';
import { status } from '../output.js';

export const users: Noun = {
  plural: 'users',
  singular: 'user',
  summary: 'the people who have signed in',
  route: '/users',
  sampleId: 'usr_123',
  columns: {
    ID: (item) => item.id,
    SUB: (item) => item.sub,
    EMAIL: (item) => item.email,
    NAME: (item) => item.name ?? [item.given_name, item.family_name].join(' ').trim(),
    'LAST LOGIN': (item) => item.last_login_time,
    STATUS: status,
  },
  filters: [
    { usage: '--sub <sub>', field: 'sub', help: 'only the user with this id of yours' },
    { usage: '--email <email>', field: 'email', help: 'only users with this address' },
    { usage: '--connection <id>', field: 'connection_id', help: 'only users of this connection' },
  ],
  update: '--disabled',
  verbs: { revoke: ['sign a user out everywhere', 'The user is signed out everywhere.'] },
  deleteWarning: 'their profile, consents and grants are erased',
};
