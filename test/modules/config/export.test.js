import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { ConfigFile } from '../../../dist/src/interfaces/config-file/file.js';
import { toJson, toYaml } from '../../../dist/src/interfaces/config-file/writing.js';
import { folderWith, newServer, SECRET } from '../../support/config.js';
import { newKey } from '../../support/machines.js';
import { cli } from '../../support/processes.js';
import { samlPeer } from '../../support/saml-peer.js';
import { SECRET as PROVIDER_SECRET, standIn } from '../../support/stand-in.js';
import { cliOf } from '../../support/suite.js';

/** One of everything, made through the API. */
async function furnish(t, postern) {
  const [peer, saml] = [await standIn(t), await samlPeer(t, { binding: 'HTTP-POST' })];
  const post = (route, body) => postern.must('POST', route, body);
  const metadata = { note: `\${HOME} \u001b[2J\u009b\u202e`, '<<': 'null', 10: '1.50' };
  await post('/organizations', { id: 'acme', display_name: 'no', external_id: '007', metadata });
  for (const domain of ['b.example', 'a.example']) await post('/organizations/acme/domains', { domain });
  const { oauth2 } = peer;
  for (const connection of [
    { type: 'bridge', name: 'Login', login_url: 'https://app.example/login', role_scopes: {} },
    { type: 'password', name: 'Staff', default: true, disabled: true, allowed_domains: ['a.example'] },
    { id: 'oidc', ...peer.oidc, organization_id: 'acme', claim_mapping: { roles: 'a.b' } },
    { id: 'oauth2', ...oauth2, revocation_url: `${peer.url}/revoke`, authorization_params: { max_age: 5 } },
    { id: 'github', ...oauth2, provider: 'github', allow_anyone: true },
    { id: 'saml-url', ...saml.saml, organization_id: 'acme', max_grant_age: 60 },
    { id: 'saml-xml', type: 'saml', name: 'SAML', idp_metadata_xml: saml.metadata() },
    {
      type: 'saml',
      name: 'Entra',
      idp_metadata_xml: saml.metadata().replace(saml.entityId, 'https://sts.windows.net/x/'),
    },
  ])
    await post('/connections', connection);
  const scopes = [{ name: 'read', description: 'Read: all # of it' }, 'write'];
  await post('/resources', {
    id: 'todo',
    name: 'Todo',
    resource_uri: 'https://todo.example',
    scopes,
    default_scopes: [],
  });
  await post('/resources', {
    id: 'notes',
    name: 'Notes',
    scopes,
    resource_aliases: ['https://notes.example/mcp'],
    connection_ids: ['oidc'],
    gateway: {
      upstream_url: 'http://localhost:9/mcp',
      upstream_headers: { 'X-Key': SECRET },
      forward: 'downstream_token',
      tool_scopes: { '*': ['read'] },
      embed_origins: ['https://app.example'],
    },
  });
  const claims = [
    { key: 'b', value: '' },
    { key: '1', value: 'true' },
  ];
  await post('/organizations/acme/clients', { id: 'deployer', name: 'D', audience: ['todo'], custom_claims: claims });
  await post('/organizations/acme/clients', { name: 'Keys', jwks: { keys: [(await newKey()).jwk] } });
  await post('/resources/notes/clients', { id: 'agent', name: 'Agent', scopes: [], expiry: 60 });
  await post('/resources/todo/clients', { name: 'App', public: true, redirect_uris: ['http://localhost/callback'] });
}

test('an export holds no secret, changes nothing here, and with its secrets filled in sets up another server', async (t) => {
  const [postern, other] = [await newServer(t), await newServer(t)];
  await furnish(t, postern);
  const { run, json } = cliOf(postern);
  const [{ stdout: yaml }, { stdout: answer }] = await Promise.all([run('export'), run('export --json')]);
  assert.ok(![SECRET, PROVIDER_SECRET, '\u001b', '\u009b', '\u202e'].some((text) => (yaml + answer).includes(text)));

  const folder = folderWith({
    'all.yaml': yaml,
    'answer.json': answer,
    'filled.yaml': yaml.replace(/^( +)# (?=\w+_(secret|headers):| +X-Key)/gm, '$1'),
    '.env': [
      ...['OIDC', 'OAUTH2', 'GITHUB'].map((id) => `${id}_CLIENT_SECRET=${PROVIDER_SECRET}`),
      ...['NOTES_X_KEY', 'DEPLOYER_SECRET', 'AGENT_SECRET'].map((name) => `${name}=${SECRET}`),
    ].join('\n'),
  });
  await json('export', join(folder, 'all.json'));
  for (const name of ['all.yaml', 'all.json', 'answer.json']) {
    const { changes, unchanged, warnings } = await json('apply --prune', join(folder, name));
    assert.deepEqual([changes, unchanged, warnings], [[], 15, undefined], name);
  }

  const { env } = cliOf(other);
  const bare = await cli(['apply', 'all.yaml'], { env, cwd: folder });
  assert.match(bare.stderr, /client_secret is required\n.*upstream_header_names has X-Key, whose value is not stored/s);
  const filled = await cli(['apply', 'filled.yaml'], { env, cwd: folder });
  assert.equal(filled.code, 0, filled.stderr);
  assert.deepEqual(await other.exported(), await postern.exported());
  assert.deepEqual(
    (await other.must('GET', '/connections/saml-xml')).connection.idp_certificates,
    (await postern.must('GET', '/connections/saml-xml')).connection.idp_certificates,
  );

  const again = await run('export', join(folder, 'filled.yaml'));
  assert.match(again.stderr, /is there already.*--force/);
  assert.match(readFileSync(join(folder, 'filled.yaml'), 'utf8'), /^ +client_secret:/m);
});

test('what the API has left behind is no change: a deleted connection, and a scope that is gone', async (t) => {
  const postern = await newServer(t);
  const { id, connection } = await postern.resource();
  await postern.must('POST', `/resources/${id}/clients`, { name: 'Agent' });
  await postern.must('PATCH', `/resources/${id}`, { scopes: ['todo:read'] });
  await postern.must('DELETE', `/connections/${connection.id}`);
  const { changes, warnings } = await postern.apply(await postern.exported(), { prune: true });
  assert.deepEqual(changes, []);
  assert.match(warnings[0], /has the scope todo:write, which its resource has not/);
});

test('any text reads back from an exported file as it was', () => {
  const piece = fc.constantFrom(
    ...'$#{}[]:-~&*!|>%@`"\'\\ \n\t\r\u0085\u00a0\u2028\ufeff\ufffdé0',
    'null',
    '<<',
    '---',
    `\${A}`,
  );
  const text = fc.string({ unit: piece, maxLength: 6 });
  const metadata = Object.fromEntries(fc.sample(fc.tuple(text, text), 2000));
  const config = { organizations: [{ id: 'acme', metadata }] };
  const folder = folderWith({ 'a.yaml': toYaml(config), 'a.json': toJson(config) });
  for (const name of ['a.yaml', 'a.json']) assert.deepEqual(new ConfigFile(join(folder, name), {}).objects(), config);
});
