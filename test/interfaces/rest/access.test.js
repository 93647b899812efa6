import assert from 'node:assert/strict';
import { test } from 'node:test';
import { USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { ADMIN, mockClock, TestPostern } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const listWith = (token) => postern.api('GET', '/resources', undefined, token);

test('a call without a token is 401 in the form of the contract', async () => {
  const { status, body } = await send(`${postern.url}/api/v1/resources`);
  assert.deepEqual([status, body.code], [401, 16]);
  assert.deepEqual(body.details, [
    { '@type': 'type.googleapis.com/scalekit.v1.errdetails.ErrorInfo', error_code: 'UNAUTHENTICATED' },
  ]);
});

test("no user's token opens the API, whatever its issuer, audience and subject", async () => {
  const client = await newClient({ resource: { resource_uri: postern.url, token_issuer: 'root' } });
  const tokens = await client.signIn(
    { ...USER, sub: 'admin', custom_attributes: { scopes: ['postern:admin'] } },
    { scope: 'openid' },
  );
  assert.deepEqual([tokens.claims.iss, tokens.claims.aud[0]], [postern.url, postern.url]);
  for (const token of [
    tokens.access_token,
    tokens.id_token,
    tokens.refresh_token,
    client.registration.registration_access_token,
  ]) {
    assertRefused(await listWith(token), 401, 'invalid_token');
  }
});

test("an unsigned token, and another server's, are refused", async (t) => {
  const other = await TestPostern.start({ POSTERN_URL: postern.url });
  t.after(() => other.close());
  const payload = (await postern.tokenOf(ADMIN)).split('.')[1];
  const unsigned = `${Buffer.from('{"alg":"none","typ":"at+jwt"}').toString('base64url')}.${payload}.`;
  for (const token of [unsigned, await other.tokenOf(ADMIN)])
    assertRefused(await listWith(token), 401, 'invalid_token');
});

test('each scope opens only its own calls', async () => {
  const calls = {
    listResources: ['GET', '/resources'],
    createResource: ['POST', '/resources', {}],
    createCredential: ['POST', '/credentials', {}],
    deleteConsent: ['DELETE', '/user_consents/x'],
    postUser: ['POST', '/connections/x/auth-requests/x/user', {}],
    findUser: ['GET', '/users?sub=x'],
    revokeUser: ['POST', '/users/x:revoke'],
    disableUser: ['PATCH', '/users/x', {}],
    createOrganization: ['POST', '/organizations', {}],
    deleteUser: ['DELETE', '/users/x'],
  };
  for (const [scopes, expected] of [
    [[], []],
    [['postern:introspect'], []],
    [['postern:clients'], ['createOrganization']],
    [['postern:read'], ['listResources', 'findUser']],
    [['postern:bridge'], ['postUser', 'findUser', 'revokeUser', 'disableUser']],
    [['postern:admin'], Object.keys(calls)],
  ]) {
    const token = await postern.tokenOf(await postern.credential(...scopes));
    const open = [];
    for (const [name, [method, route, body]] of Object.entries(calls)) {
      const answer = await postern.api(method, route, body, token);
      if (answer.status !== 403) open.push(name);
      else assert.equal(answer.body.code, 7);
    }
    assert.deepEqual(open, expected);
  }
});

test('a token is judged by what its credential is now', async (t) => {
  const advance = mockClock(t);
  const credential = await postern.credential('postern:admin');
  const route = `/credentials/${credential.client_id}`;
  const token = await postern.tokenOf(credential);
  await postern.must('PATCH', route, { disabled: true });
  assertRefused(await listWith(token), 401, 'invalid_token');
  assertRefused(await postern.requestToken(credential), 401, 'invalid_client');
  await postern.must('PATCH', route, { disabled: false, scopes: ['postern:bridge'] });
  assertRefused(await listWith(token), 403, 'insufficient_scope');

  await postern.must('DELETE', route);
  assertRefused(await listWith(token), 401, 'invalid_token');
  advance(0.001);
  await postern.must('POST', '/credentials', { id: credential.client_id, name: 'Same id', scopes: ['postern:admin'] });
  assertRefused(await listWith(token), 401, 'invalid_token');
});

test('a management token lasts an hour, and has only the scopes asked for that the credential has', async (t) => {
  const advance = mockClock(t);
  const credential = await postern.credential('postern:read', 'postern:bridge');
  const { body } = await postern.requestToken(credential, { scope: 'postern:read postern:admin' });
  assert.deepEqual([body.scope, body.expires_in, body.refresh_token], ['postern:read', 3600, undefined]);
  assertRefused(await postern.requestToken(credential, { scope: 'postern:admin' }), 400, 'invalid_scope');
  advance(3599);
  assert.equal((await listWith(body.access_token)).status, 200);
  advance(1);
  assertRefused(await listWith(body.access_token), 401, 'invalid_token', /expired/);
});

test('the last admin credential cannot be deleted, disabled or demoted', async (t) => {
  const alone = await TestPostern.start();
  t.after(() => alone.close());
  for (const [method, body] of [['DELETE'], ['PATCH', { disabled: true }], ['PATCH', { scopes: [] }]]) {
    assertRefused(await alone.api(method, '/credentials/admin', body), 409, 'conflict', /last/);
  }
  assert.equal((await alone.must('GET', '/credentials/admin')).client.disabled, false);
});
