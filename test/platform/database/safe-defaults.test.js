// What the second migration makes of rows that the first release stored.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertRefused } from '../../support/http.js';
import { now, object, serverAfterUpgrade } from '../../support/old-rows.js';

const connection = (id, fields, organization_id = null) =>
  object(
    id,
    { name: id, allowed_domains: [], ...fields },
    { type: fields.type, is_default: 0, is_sso: 0, organization_id },
  );
const bridge = { type: 'bridge', login_url: 'https://app.example.com/login' };
const provider = { type: 'oidc', issuer: 'http://localhost:9', client_id: 'id', scopes: ['openid'], claim_mapping: {} };
const USERS = ['enabled', 'disabled'];

const ROWS = {
  organizations: [object('acme', { display_name: 'Acme', metadata: {} })],
  connections: [
    connection('off', { ...bridge, require_verifier: false }),
    connection('on', { ...bridge, require_verifier: true }),
    connection('open', { ...provider, provider: 'google' }),
    connection('typed', { ...provider, issuer: 'https://accounts.google.com' }),
    connection('limited', { ...provider, provider: 'google', allowed_domains: ['example.com'] }),
    connection('owned', { ...provider, provider: 'google' }, 'acme'),
    connection('okta', { ...provider, provider: 'okta' }),
  ],
  resources: [object('todo', { name: 'Todo' })],
  clients: [object('app', { scopes: [] }, { kind: 'resource' })],
  users: USERS.map((id) =>
    object(id, {}, { connection_id: 'on', sub: id, email_key: '', disabled: Number(id === 'disabled') }),
  ),
  passwords: USERS.map((id) => ({ user_id: id, link_hash: id, link_expire_time: now + 60_000 })),
  consents: USERS.map((id) => ({
    ...{ id, create_time: now, parties: id, user_id: id, client_id: 'app', resource_id: 'todo', redirect_uri: '' },
    ...{ scopes: '[]', constant_scopes: '[]', openid_scopes: '[]', grant_time: now },
  })),
  grants: USERS.map((id) => ({
    ...{ id, create_time: now, consent_id: id, issuer: 'todo', terms: '{}', serial: 2, previous_serial: 1 },
    ...{ redemptions: '[]', last_used_time: now - 1000, expire_time: now + 60_000 },
  })),
};

test('stored connections, disabled users and replaced refresh tokens get the safe defaults', async (t) => {
  const postern = await serverAfterUpgrade(t, '0001-initial', ROWS);

  const { connections } = await postern.must('GET', '/connections');
  const having = (field) => connections.flatMap((each) => (field in each ? [[each.id, each[field]]] : []));
  assert.deepEqual(having('require_verifier'), [['on', true]]);
  assert.deepEqual(having('allow_anyone'), [
    ['open', true],
    ['typed', true],
  ]);
  assert.deepEqual(having('max_grant_age'), [['okta', 30 * 86_400]]);
  await postern.must('PATCH', '/connections/open', { name: 'Renamed' });

  const grants = await postern.db.selectFrom('grants').select(['id', 'previous_redeem_time']).execute();
  assert.deepEqual(grants, [{ id: 'enabled', previous_redeem_time: now - 1000 }]);
  const links = await postern.db.selectFrom('passwords').select('link_hash').orderBy('user_id').execute();
  assert.deepEqual(links, [{ link_hash: null }, { link_hash: 'enabled' }]);
  const token = await postern.tokenOf(await postern.credential('postern:bridge'));
  assertRefused(await postern.api('PATCH', '/users/disabled', { disabled: false }, token), 403, 'insufficient_scope');
});
