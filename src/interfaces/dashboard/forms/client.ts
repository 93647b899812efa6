import type { Client, Connection, Resource } from '../../../sdk/types.js';
import * as field from './fields.js';
import type { Section } from './form.js';

const NAME = field.text('name', 'Name', { isRequired: true });
const DESCRIPTION = field.text('description', 'Description');

const CLAIMS = field.pairs(
  'custom_claims',
  'Custom claims',
  ['key', 'value'],
  [
    ['Claim', 'environment'],
    ['Value', 'production'],
  ],
  {
    help: 'They go into each new token.',
  },
);

const KEYS = field.url('jwks_uri', 'URL of its public keys', {
  help: 'For a client that signs assertions (private_key_jwt). A new one then gets no secret.',
});

const ADVANCED: Section = { isAdvanced: true, fields: [DESCRIPTION, KEYS] };

export function organizationClientSections(): Section[] {
  return [
    {
      fields: [
        NAME,
        field.words('scopes', 'Scopes', { placeholder: 'deploy:read deploy:write' }),
        field.lines('audience', 'Audience', {
          placeholder: 'api.example.com',
          help: 'The APIs that it calls, one a line. If empty, its own ID.',
        }),
        CLAIMS,
        field.duration('expiry', 'Token lifetime'),
      ],
    },
    ADVANCED,
  ];
}

export function serverClientSections(server: Resource, signsIn: boolean, client?: Client): Section[] {
  const names = new Set([...server.scopes.map(({ name }) => name), ...(client?.scopes ?? [])]);
  const options = [...names].map((name) => ({
    value: name,
    label: name,
    note: server.scopes.find((scope) => scope.name === name)?.description,
  }));
  const help = signsIn ? 'The most that a user can allow it. With none ticked, any.' : undefined;
  const scopes = options.length ? [field.checks('scopes', 'Scopes', options, { help })] : [];
  if (!signsIn) {
    const lifetime = field.duration('expiry', 'Token lifetime', { help: 'If empty, the server’s.' });
    return [{ fields: [NAME, ...scopes, CLAIMS, lifetime] }, ADVANCED];
  }
  const isPublic = field.toggle('public', 'It cannot keep a secret', {
    help: 'As with a desktop, mobile or browser app.',
  });
  return [
    {
      fields: [
        NAME,
        field.lines('redirect_uris', 'Redirect URIs', {
          isRequired: true,
          placeholder: 'http://localhost/callback',
          help: 'One a line.',
        }),
        ...(client ? [] : [isPublic]),
        field.toggle('skip_consent', 'Do not ask users for consent', {
          help: 'Only for an app of your own, and only with an https redirect.',
        }),
        ...scopes,
      ],
    },
    ADVANCED,
  ];
}

const CREDENTIAL_SCOPES = Object.entries({
  'postern:bridge': 'Say who signed in; find, sign out and disable the users of your own login',
  'postern:clients': 'Manage organizations and their clients',
  'postern:introspect': 'Ask whether a token still stands',
  'postern:read': 'Read everything',
  'postern:admin': 'Do everything, which includes opening this dashboard',
}).map(([value, note]) => ({ value, label: value, note }));

/** `boundId` stays a choice even if that bridge is gone, so that saving the form never widens the credential. */
export function credentialSections(bridges: Connection[], boundId?: string): Section[] {
  const choices = new Map([['', 'Any'], ...bridges.map(({ id, name }): [string, string] => [id, `${name} (${id})`])]);
  if (boundId && !choices.has(boundId)) choices.set(boundId, boundId);
  const bridge = field.select('connection_id', 'Login connection', [...choices], {
    help: 'With postern:bridge, it reaches only the users of this connection.',
  });
  return [{ fields: [NAME, DESCRIPTION, field.checks('scopes', 'What it may do', CREDENTIAL_SCOPES), bridge] }];
}
