import { EMAIL_ADDRESS } from '../../../core/text.js';
import { management } from '../../../sdk/management.js';
import { type Api, type Json, unlessMissing } from '../connect.js';
import type { Noun } from '../entity-commands.js';
import { repeated } from '../flags.js';
import { printFields, printLines, status } from '../output.js';
import { readSecret } from '../prompts.js';

/** Postern's id for a user who is given by that id, by email or by the connection's own id. */
export async function userId(given: string, api: Api): Promise<string> {
  const wanted = given.trim();
  const { users: directory } = management(api);
  if (wanted.startsWith('usr_')) return wanted;
  // An admin may have chosen the id.
  if (await directory.get(wanted).catch(unlessMissing)) return wanted;
  for (const filter of [{ email: wanted }, { sub: wanted }]) {
    const [user, another] = (await directory.list(filter)).items;
    if (another) throw new Error(`${wanted} is more than one user, such as ${user?.id} and ${another.id}; give the id`);
    if (user) return user.id;
  }
  throw new Error(`there is no user with the id, email or sub ${wanted}`);
}

const linkLines = (link: unknown): string[] => [
  'Send them this link to set their password. It works once, within three days:',
  '',
  String(link),
];

async function withConnection(fields: Json, api: Api): Promise<Json> {
  if (fields.connection_id) return fields;
  const { connections } = management(api);
  const [existing] = (await connections.list({ type: 'password' })).items;
  // A mistyped address must not leave a connection behind.
  if (existing || !EMAIL_ADDRESS.test(String(fields.email).trim())) return fields;
  const { id, default: isDefault } = await connections.create({ type: 'password', name: 'Email and password' });
  console.error(`Made the password connection ${id}.`);
  if (!isDefault)
    console.error(
      `No resource uses it yet. To offer it at every resource that names no connection, run \`postern connections update ${id} --default\`; to make it the way in to one: postern resources update ID --connection ${id}`,
    );
  return fields;
}

export const users: Noun = {
  plural: 'users',
  singular: 'user',
  summary: 'the people who sign in; an <id> may be an email address',
  resolveId: userId,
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
    { usage: '--search <words>', field: 'search', help: 'only users whose name or address holds these' },
    { usage: '--sub <sub>', field: 'sub', help: 'only the user with this id of yours' },
    { usage: '--email <email>', field: 'email', help: 'only users with this address' },
    { usage: '--connection <id>', field: 'connection_id', help: 'only users of this connection' },
  ],
  flags: [
    { usage: '--email <email>', field: 'email', help: 'the address that they sign in with', required: true },
    { usage: '--name <name>', field: 'name', help: 'their name' },
    { usage: '--role <role>', field: 'roles', help: 'a role; repeatable', collect: repeated },
    { usage: '--group <group>', field: 'groups', help: 'a group; repeatable', collect: repeated },
  ],
  create: {
    flags: [
      {
        usage: '--connection <id>',
        field: 'connection_id',
        help: 'a password connection (the only one; made if there is none)',
      },
      {
        usage: '--password-stdin',
        field: 'password',
        help: 'set their password yourself, from a prompt or standard input',
        resolve: () => readSecret('Password'),
      },
    ],
    examples: ['--email me@example.com', '--email ada@example.com --name Ada --role editor'],
    prepare: withConnection,
  },
  update: '--role editor --role billing',
  show(user, { set_password_url: link }) {
    printFields(user);
    if (link) printLines('', ...linkLines(link));
  },
  verbs: {
    revoke: ['sign a user out everywhere', () => ['The user is signed out everywhere.']],
    reset_password: [
      'make a new link at which a user sets their password',
      (answer) => linkLines(answer.set_password_url),
    ],
  },
  deleteWarning: 'their profile, consents and grants are erased',
};
