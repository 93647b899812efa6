import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TestClient, USER } from '../support/flow.js';
import { assertRefused, send } from '../support/http.js';
import { ADMIN, TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern, newClient } = await sharedServer();
const BRIDGE = { type: 'bridge', name: 'Login', login_url: 'https://app.example.com/login' };

test('a resource is answered with its defaults, its issuer and its metadata', async () => {
  const input = {
    name: ' Todo ',
    resource_uri: 'http://localhost:3002/',
    scopes: ['todo:read', { name: 'todo:write', description: 'Change' }],
    default_scopes: ['todo:read'],
    access_token_expiry: '900',
    documentation_uri: 'https://docs.example.com',
  };
  const { status, body } = await postern.api('POST', '/resources', input);
  const { resource } = body;
  assert.equal(status, 201);
  assert.match(resource.id, /^res_\w{1,28}$/);
  assert.deepEqual(
    [resource.name, resource.access_token_expiry, resource.refresh_token_expiry],
    ['Todo', 900, 7_776_000],
  );
  assert.deepEqual(resource.protected_metadata, {
    resource: 'http://localhost:3002/',
    authorization_servers: [`${postern.url}/resources/${resource.id}`],
    bearer_methods_supported: ['header'],
    scopes_supported: ['todo:read'],
    resource_documentation: 'https://docs.example.com',
  });
  assert.deepEqual(await postern.must('GET', `/resources/${resource.id}`), body);
});

test('in a PATCH, absent keeps, null resets and a list replaces', async () => {
  const { id } = await postern.resource({
    description: 'Kept',
    access_token_expiry: 60,
    logo_uri: 'https://a.example/l.png',
  });
  const { resource } = await postern.must('PATCH', `/resources/${id}`, {
    access_token_expiry: null,
    logo_uri: null,
    scopes: ['new'],
  });
  assert.deepEqual(
    [resource.description, resource.access_token_expiry, resource.logo_uri, resource.default_scopes],
    ['Kept', 3600, undefined, ['new']],
  );
  assertRefused(
    await postern.api('PATCH', `/resources/${id}`, { name: null }),
    400,
    'invalid_argument',
    /name is required/,
  );
  assertRefused(
    await postern.api('PATCH', `/resources/${id}`, { nmae: null }),
    400,
    'invalid_argument',
    /nmae is not known/,
  );
});

test('a wrong field is named, and nothing is stored', async () => {
  const counts = () =>
    Promise.all(['resources', 'resource_uris', 'connections', 'clients'].map((table) => postern.count(table)));
  const before = await counts();
  const longScopes = Array.from({ length: 100 }, (_, index) => `${'scope'.repeat(10)}${index}`);
  for (const [route, body, message] of [
    ['/resources', { name: undefined }, /^name is required$/],
    ['/resources', { scoeps: [] }, /^scoeps is not known here; use .*scopes/],
    ['/resources', { resource_uri: 'localhost:3002' }, /^resource_uri must be a full URL/],
    ['/resources', { resource_uri: 'https://a.example/#x' }, /^resource_uri must not have a fragment/],
    ['/resources', { scopes: ['a b'] }, /^scopes\[0\]\.name must be one scope/],
    ['/resources', { scopes: ['Postern:admin'] }, /^scopes\[0\]\.name must not begin with "postern:"/],
    ['/resources', { scopes: ['a', 'a'] }, /^scopes has a twice$/],
    ['/resources', { scopes: longScopes }, /^scopes would not fit/],
    ['/resources', { default_scopes: ['x'] }, /^default_scopes has x/],
    ['/resources', { access_token_expiry: 0 }, /^access_token_expiry must be at least 1$/],
    ['/resources', { access_token_expiry: '1h' }, /^access_token_expiry must be a whole number$/],
    ['/resources', { logo_uri: 'javascript:alert(1)' }, /^logo_uri must be a full URL/],
    ['/resources', { connection_ids: ['conn_nope'] }, /^connection_ids has conn_nope/],
    ['/resources', { id: '../x' }, /^id may hold only/],
    ['/connections', { ...BRIDGE, type: 'ldap' }, /^type must be "bridge"/],
    ['/connections', { ...BRIDGE, login_url: undefined }, /^login_url is required$/],
    ['/connections', { ...BRIDGE, login_url: 'app.example.com/login' }, /^login_url must be a full URL/],
    ['/connections', { ...BRIDGE, login_url: 'http://app.example.com' }, /^login_url must use https/],
    ['/connections', { ...BRIDGE, login_url: 'https://a.example/?state=1' }, /^login_url must not have its own state/],
    ['/credentials', { scopes: ['postern:root'] }, /^scopes\[0\] must be "postern:admin" or/],
    ['/credentials', { plain_secret: 'short' }, /^plain_secret must be at least 32 characters/],
  ]) {
    const answer = await postern.api('POST', route, { name: 'Name', ...body });
    assert.deepEqual([answer.status, answer.body.code], [400, 3], answer.text);
    assert.match(answer.body.message, message);
  }
  assert.deepEqual(await counts(), before);
});

test('no two resources share an id, a URI or an alias, however it is spelt', async () => {
  const { id } = await postern.resource({
    resource_uri: 'https://one.example/mcp',
    resource_aliases: ['https://two.example'],
  });
  for (const fields of [
    { id },
    { resource_uri: 'https://ONE.example:443/mcp/' },
    { resource_aliases: ['https://two.example/'] },
  ]) {
    assertRefused(
      await postern.api('POST', '/resources', { name: 'Rival', ...fields }),
      409,
      'conflict',
      new RegExp(id),
    );
  }
  await postern.must('DELETE', `/resources/${id}`);
  await postern.resource({ resource_uri: 'https://one.example/mcp' });
});

test('the first connection is the default, and a resource has at most one bridge', async (t) => {
  const fresh = await TestPostern.start();
  t.after(() => fresh.close());
  const { resource } = await fresh.must('POST', '/resources', { name: 'Before any connection' });
  const [first, second] = [
    await fresh.must('POST', '/connections', BRIDGE),
    await fresh.must('POST', '/connections', BRIDGE),
  ].map(({ connection }) => connection);
  assert.deepEqual([first.default, second.default], [true, false]);
  assert.equal(first.callback_url, `${fresh.url}/sso/v1/connections/${first.id}/partner:callback`);
  assert.ok(await (await TestClient.register(fresh, { ...resource, connection: first })).signIn());

  assertRefused(
    await fresh.api('PATCH', `/connections/${second.id}`, { default: true }),
    409,
    'conflict',
    /one bridge/,
  );
  const both = { connection_ids: [first.id, second.id] };
  assertRefused(await fresh.api('PATCH', `/resources/${resource.id}`, both), 400, 'invalid_argument', /one bridge/);
});

test('pages cover a list exactly once, also when rows are deleted in between', async () => {
  for (let count = 0; count < 35; count++) await postern.must('POST', '/resources', { name: `Paged ${count}` });
  const all = await postern.must('GET', '/resources?page_size=1000');
  let page = await postern.must('GET', '/resources');
  assert.deepEqual([page.resources.length, page.total_size, all.next_page_token], [30, all.resources.length, '']);

  const seen = [...page.resources];
  await postern.must('DELETE', `/resources/${seen.at(-1).id}`);
  while (page.next_page_token) {
    page = await postern.must('GET', `/resources?page_size=2&page_token=${page.next_page_token}`);
    seen.push(...page.resources);
  }
  assert.deepEqual(seen, all.resources);
  assertRefused(await postern.api('GET', '/resources?page_token=nonsense'), 400, 'invalid_argument', /page_token/);
});

test('users are found by sub or email, and never linked by either', async () => {
  const user = { sub: 'a/b c', email: 'First+Tag@example.com' };
  for (const client of [await newClient(), await newClient()]) await client.signIn(user);
  await (await newClient()).signIn(USER);
  for (const query of ['sub=a%2Fb%20c', 'email=first%2Btag@EXAMPLE.com', 'email=first+tag@example.com']) {
    assert.equal((await postern.must('GET', `/users?${query}`)).total_size, 2, query);
  }
  for (const route of ['/users?sub=', '/users?email=%20', '/users?connection_id=', '/user_consents?client_id=+']) {
    assertRefused(await postern.api('GET', route), 400, 'invalid_argument', /must not be empty/);
  }
  assertRefused(await postern.api('GET', '/users?emial=a@example.com'), 400, 'invalid_argument', /emial/);
});

test("a credential's secret is shown once, and may be brought along", async () => {
  const plain_secret = 'brought-along-from-another-system-1234';
  const created = await postern.must('POST', '/credentials', { id: 'moved', name: 'Moved', plain_secret });
  assert.equal(created.plain_secret, plain_secret);
  await postern.tokenOf({ client_id: 'moved', client_secret: plain_secret });
  const { text, body } = await postern.api('GET', '/credentials/moved');
  assert.ok(!text.includes(plain_secret));
  assert.deepEqual([body.client.secrets[0].secret_suffix, body.client.secrets[0].status], ['1234', 'ACTIVE']);
  assert.ok(body.client.secrets[0].last_used_time);
  assertRefused(await postern.api('DELETE', `/credentials/${(await newClient()).id}`), 404, 'not_found');
});

test('a body that cannot be read says why, and one from curl -d or with a byte-order mark is taken', async () => {
  const headers = {
    authorization: `Bearer ${await postern.tokenOf(ADMIN)}`,
    'content-type': 'application/x-www-form-urlencoded',
  };
  const post = (body) => send(`${postern.url}/api/v1/resources`, { body, headers });
  for (const [body, message] of [
    ['{"name": ', /not valid JSON/],
    ['[]', /JSON object/],
    ['{"name": "a\\u0000b"}', /name must not contain a NUL/],
    ['{"name": "a", "scopes": ["\\ud800"]}', /scopes\.0 must not contain .* a lone surrogate/],
    [`${'{"a":'.repeat(33)}1${'}'.repeat(33)}`, /32 levels/],
    [Buffer.from('{"name": "caf\xe9"}', 'latin1'), /UTF-8/],
  ]) {
    assertRefused(await post(body), 400, 'malformed_request', message);
  }
  assertRefused(await post('x'.repeat(3_000_000)), 413, 'body_too_large');
  assert.equal((await post('\ufeff{"name": "日本語"}\r\n')).body.resource.name, '日本語');
});

test('an unknown path or method is named', async () => {
  assertRefused(await postern.api('GET', '/nothing'), 404, 'not_found');
  const answer = await postern.api('PUT', '/resources/x', {});
  assertRefused(answer, 405, 'method_not_allowed');
  assert.equal(answer.headers.get('allow'), 'HEAD, GET, PATCH, DELETE');
});
