import { EMAIL_ADDRESS } from '../../../core/index.js';
import { counted } from '../../../core/phrases.js';
import { management } from '../../../sdk/management.js';
import type { Api, Json } from '../connect.js';
import type { Customization } from '../entity-commands.js';
import { printFields, printLines } from '../output.js';

const linkLines = (link: unknown): string[] => [
  'Send them this link to set their password. It works once, within three days:',
  '',
  String(link),
];

async function withConnection(fields: Json, api: Api, isDryRun: boolean): Promise<Json> {
  if (fields.connection_id || isDryRun) return fields;
  const { connections } = management(api);
  const [existing] = (await connections.list({ type: 'password' })).items;
  // A mistyped email address must not leave an unused connection behind.
  if (existing || !EMAIL_ADDRESS.test(String(fields.email).trim())) return fields;
  const { id, default: isDefault } = await connections.create({ type: 'password', name: 'Email and password' });
  console.error(`Made the password connection ${id}.`);
  if (!isDefault)
    console.error(
      `No resource uses it yet. To offer it at every resource that names no connection, run \`postern connections update ${id} --default\`; to make it the way in to one: postern resources update ID --connection ${id}`,
    );
  return fields;
}

export const users: Customization = {
  idNote: 'an <id> may be an email address',
  columns: {
    NAME: (item) => item.name ?? [item.given_name, item.family_name].join(' ').trim(),
    'HOOK SUB': ({ hook_subs = [] }) => [...new Set((hook_subs as Json[]).map(({ sub }) => sub))],
  },
  createExamples: ['--email me@example.com', '--email ada@example.com --name Ada --role editor'],
  updateExample: '--role editor --role billing',
  prepare: withConnection,
  show(user, { set_password_url: link }) {
    printFields(user);
    if (link) printLines('', ...linkLines(link));
  },
  actionExamples: { update_access: '--org acme --role member' },
  resettable: ['update_access'],
  done: {
    revoke: (answer) => [`Revoked ${counted(Number(answer.revoked_grants), 'grant')}. The user can sign in again.`],
    update_access: (answer) => [`Changed ${counted(Number(answer.updated_grants), 'grant')}.`],
    reset_password: (answer) => linkLines(answer.set_password_url),
  },
};
