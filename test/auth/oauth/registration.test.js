import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LOOPBACK, manage, REMOTE } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const resource = await postern.resource();
const register = (json, { issuer } = resource) => send(`${issuer}/oauth/register`, { json });

test('a registration is answered with what was registered, and no null or empty member', async () => {
  const { status, body } = await register({
    redirect_uris: ['cursor://anysphere.cursor-mcp/oauth/callback', 'http://remote.example/cb'],
    grant_types: ['authorization_code', 'urn:ietf:params:oauth:grant-type:device_code'],
    scope: 'claudeai',
    contacts: null,
    logo_uri: '',
  });
  assert.equal(status, 201);
  const { client_id, client_id_issued_at: _, client_secret, registration_access_token, ...rest } = body;
  assert.match(client_secret, /^postern_sk_\w{43}$/);
  assert.ok(registration_access_token);
  assert.deepEqual(rest, {
    client_secret_expires_at: 0,
    redirect_uris: ['cursor://anysphere.cursor-mcp/oauth/callback'],
    application_type: 'native',
    token_endpoint_auth_method: 'client_secret_basic',
    grant_types: ['authorization_code', 'refresh_token'],
    response_types: ['code'],
    scope: 'todo:read todo:write',
    registration_client_uri: `${resource.issuer}/oauth/register/${client_id}`,
  });
});

test('unsafe redirect URIs are never registered', async () => {
  const unsafe = [
    ...['javascript:alert(1)', 'JavaScript:alert(1)', ' javascript:alert(1)', 'java\nscript:alert(1)', 'vbscript:x'],
    ...[
      'data:text/html,x',
      'file:///etc/hosts',
      'blob:https://a.example/1',
      'https://a.example/cb#x',
      'https://a.example/#',
    ],
    ...[
      'http://a.example/cb',
      'http://localhost.a.example/cb',
      'http://localhost@a.example/',
      'https://good.example@a.example/',
    ],
    ...['https://good.example\\@a.example/', 'https:a.example', '/callback', 'localhost:3000/cb'],
    ...['microsoft-edge:http://a.example/cb', 'x-safari-https://a.example/cb', 'googlechrome://a.example/cb'],
    ...['some-browser://open-url?url=https%3A%2F%2Fa.example', 'smb://a.example/cb', 'ldap://a.example/cb'],
    ...[`${REMOTE}?code=x`, `${REMOTE}?a=1&%69ss=x`, `${REMOTE}?state=x`, `${REMOTE}?error_description=x`],
    ...['opera://a.example/cb', 'opera-gx://a.example/cb', 'googlechromes://a.example/cb', 'firefox-focus://a.example'],
  ];
  for (const uri of unsafe) assertRefused(await register({ redirect_uris: [uri] }), 400, 'invalid_redirect_uri');
  assertRefused(await register({}), 400, 'invalid_redirect_uri', /redirect_uris is required/);
  const many = Array.from({ length: 51 }, (_, index) => `${REMOTE}/${index}`);
  assertRefused(await register({ redirect_uris: many }), 400, 'invalid_redirect_uri', /50/);
});

test('a self-registered client gets no chosen id or secret, no management scope, no skipped consent and no machine token', async () => {
  const client = await newClient({
    client: {
      client_id: 'chosen',
      client_secret: 'chosen',
      kind: 'credential',
      skip_consent: true,
      scope: 'postern:admin',
      grant_types: ['authorization_code', 'client_credentials'],
      token_endpoint_auth_method: 'client_secret_post',
      redirect_uris: [REMOTE],
    },
  });
  assert.doesNotMatch(JSON.stringify(client.registration), /chosen|credential|skip_consent|postern:admin/);
  const machine = await client.post('token', { grant_type: 'client_credentials' });
  assert.equal(machine.body.error, 'unauthorized_client');
  assertRefused(await postern.requestToken(client.registration), 401, 'invalid_client');
  assert.match((await client.flow().logIn()).text, /name="decision"/);
  assert.deepEqual((await client.signIn(undefined, { scope: 'postern:admin' })).claims.scopes, [
    'todo:read',
    'todo:write',
  ]);

  const onlyMachine = { redirect_uris: [REMOTE], grant_types: ['client_credentials'] };
  assertRefused(await register(onlyMachine), 400, 'invalid_client_metadata', /grant_types/);
});

test('client_secret_jwt is not registered', async () => {
  const { body } = await register({ redirect_uris: [REMOTE], token_endpoint_auth_method: 'client_secret_jwt' });
  assert.equal(body.token_endpoint_auth_method, 'client_secret_basic');
});

test('a resource can turn registration off and on again', async () => {
  const closed = await postern.resource({ disable_dynamic_client_registration: true });
  assert.equal((await send(`${closed.issuer}/.well-known/openid-configuration`)).body.registration_endpoint, undefined);
  assertRefused(await register({ redirect_uris: [REMOTE] }, closed), 403, 'registration_disabled');
  await postern.must('PATCH', `/resources/${closed.id}`, { disable_dynamic_client_registration: false });
  assert.equal((await register({ redirect_uris: [REMOTE] }, closed)).status, 201);
});

test('a client reads, updates and deletes its registration', async () => {
  const client = await newClient({ client: { token_endpoint_auth_method: 'client_secret_post' } });
  const { client_secret, ...stored } = client.registration;
  assert.deepEqual((await manage(stored, 'GET')).body, stored);

  const update = { client_id: client.id, client_secret, client_name: 'Renamed', redirect_uris: [REMOTE] };
  const { body } = await manage(stored, 'PUT', update);
  assert.deepEqual([body.client_name, body.redirect_uris], ['Renamed', [REMOTE]]);
  assertRefused(await client.flow({ redirect_uri: LOOPBACK }).begin(), 400, 'redirect_uri_mismatch');
  const tokens = await client.signIn(undefined, { redirect_uri: REMOTE });

  for (const change of [{ client_id: 'other' }, { client_secret: 'chosen' }, { token_endpoint_auth_method: 'none' }]) {
    assertRefused(await manage(stored, 'PUT', { ...update, ...change }), 400, 'invalid_client_metadata');
  }
  assertRefused(
    await manage(stored, 'PUT', { ...update, redirect_uris: ['javascript:x'] }),
    400,
    'invalid_redirect_uri',
  );

  assert.equal((await manage(stored, 'DELETE')).status, 204);
  assertRefused(await client.refresh(tokens.refresh_token), 401, 'invalid_client');
  assert.deepEqual(await postern.introspect(tokens.access_token), { active: false });
  assertRefused(await manage(stored, 'GET'), 401, 'invalid_token');
});

test('a registration token opens only its own client, at its own issuer', async () => {
  const [{ registration: own }, other] = [await newClient(), await newClient()];
  const elsewhere = `${other.resource.issuer}/oauth/register/${own.client_id}`;
  for (const uri of [
    other.registration.registration_client_uri,
    elsewhere,
    `${resource.issuer}/oauth/register/admin`,
  ]) {
    assertRefused(await manage({ ...own, registration_client_uri: uri }, 'DELETE'), 401, 'invalid_token');
  }
  assert.equal((await manage(own, 'GET')).status, 200);
});

test('a registration names the assertion grant only to a client that asked for it, since others fail on it', async () => {
  const resource = await postern.resource({ enable_id_jag: true });
  const usual = ['authorization_code', 'refresh_token'];
  for (const grant_types of [usual, [...usual, 'urn:ietf:params:oauth:grant-type:jwt-bearer']]) {
    const { body } = await register({ redirect_uris: [REMOTE], grant_types }, resource);
    assert.deepEqual([body.grant_types, (await manage(body, 'GET')).body.grant_types], [grant_types, grant_types]);
  }
});

test("an app's scheme may look like a browser's, or like http", async () => {
  const redirect_uris = ['operator://oauth/callback', 'operand.app:/cb', 'firefoxy:/cb', 'com.acme.mcphttp://cb'];
  assert.deepEqual((await register({ redirect_uris })).body.redirect_uris, redirect_uris);
});

test("a client's name is kept as it was typed", async () => {
  for (const client_name of ['postern doctor', 'Acme | Prod'])
    assert.equal((await register({ redirect_uris: [REMOTE], client_name })).body.client_name, client_name);
});
