import { splitList } from '../../http/text.js';
import type { Json } from '../connect.js';
import { list, NAME, pair } from '../flags.js';
import type { Noun } from '../nouns.js';
import { printFields, status } from '../output.js';

function roleScopes(text: string, earlier: Record<string, string[]> = {}): Record<string, string[]> {
  const [role, scopes] = pair(text, 'role=scope,scope');
  return { ...earlier, [role]: [...(Object.hasOwn(earlier, role) ? (earlier[role] ?? []) : []), ...splitList(scopes)] };
}

function show(connection: Json): void {
  printFields(connection);
  if (!connection.default) {
    console.error('\nThis is not the default connection. Only resources that name it with --connection use it.');
  }
  if (connection.require_verifier) return;
  console.error(
    '\nWarning: without --require-verifier, someone who sends their own login link to a signed-in user may ' +
      "get that user's access. Redirect to the redirect_to that Postern answers, then turn it on.",
  );
}

export const connections: Noun = {
  plural: 'connections',
  singular: 'connection',
  summary: 'the ways in which users sign in',
  route: '/connections',
  sampleId: 'conn_123',
  columns: {
    ID: (item) => item.id,
    NAME: (item) => item.name,
    TYPE: (item) => item.type,
    'LOGIN URL': (item) => item.login_url,
    DEFAULT: (item) => item.default,
    STATUS: status,
  },
  flags: [
    NAME,
    { usage: '--login-url <url>', field: 'login_url', help: 'your login page', required: true },
    {
      usage: '--require-verifier',
      field: 'require_verifier',
      help: 'accept only redirect_to as the way back (recommended)',
      on: true,
    },
    { usage: '--default', field: 'default', help: 'use it for resources that name no connection', on: true },
    {
      usage: '--allowed-domain <domain>',
      field: 'allowed_domains',
      help: 'admit only verified emails there',
      collect: list,
    },
    {
      usage: '--role-scopes <role=scopes>',
      field: 'role_scopes',
      help: 'what a role or group may get',
      collect: roleScopes,
    },
    { usage: '--max-grant-age <seconds>', field: 'max_grant_age', help: 'when users must sign in again (never)' },
  ],
  create: {
    flags: [{ usage: '--type <type>', field: 'type', help: 'bridge', required: true }],
    examples: ['--type bridge --name "Our login" --login-url https://app.example.com/login --require-verifier'],
  },
  update: '--role-scopes editor=todo:read,todo:write --role-scopes viewer=todo:read',
  deleteWarning: 'its users, and their consents and grants, go with it',
  show,
};
