import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TestClient, USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const INACTIVE = { active: false };

test('a client introspects its own access and refresh tokens', async () => {
  const client = await newClient();
  const { access_token, refresh_token, claims } = await client.signIn();
  assert.deepEqual((await client.post('introspect', { token: access_token })).body, {
    ...claims,
    token_type: 'Bearer',
    active: true,
  });
  const { body } = await client.post('introspect', { token: refresh_token });
  assert.deepEqual([body.active, body.sub, body.token_use, body.aud], [true, 'user-1', 'refresh_token', undefined]);
  assertRefused(await client.post('introspect', {}), 400, 'invalid_request', /token is required/);
});

test("only a credential with postern:introspect learns about others' tokens", async () => {
  const client = await newClient();
  const { access_token: token } = await client.signIn();
  const url = `${client.resource.issuer}/oauth/introspect`;
  const ask = async (caller, at = url) => (await send(at, { form: { token, ...caller } })).body;
  const introspector = await postern.credential('postern:introspect');

  assert.equal((await ask(introspector)).active, true);
  assert.deepEqual(await ask(introspector, `${(await postern.resource()).issuer}/oauth/introspect`), INACTIVE);
  assert.deepEqual(await ask(await postern.credential('postern:read', 'postern:bridge')), INACTIVE);
  assert.deepEqual(await ask({ client_id: (await TestClient.register(postern, client.resource)).id }), INACTIVE);
  assert.equal((await ask({})).error, 'invalid_client');
  assert.equal((await ask({ client_id: introspector.client_id })).error, 'invalid_client');
});

test('an expired, forged or replaced token, and an ID token, are inactive', async (t) => {
  const advance = mockClock(t);
  const client = await newClient();
  const { access_token, refresh_token, id_token } = await client.signIn(USER, { scope: 'openid' });
  for (const token of [`${access_token.slice(0, -8)}AAAAAAAA`, id_token, 'nonsense']) {
    assert.deepEqual(await postern.introspect(token), INACTIVE);
  }
  await client.refresh((await client.refresh(refresh_token)).body.refresh_token);
  advance(3600);
  for (const token of [access_token, refresh_token]) assert.deepEqual(await postern.introspect(token), INACTIVE);
});

for (const kind of ['access_token', 'refresh_token']) {
  test(`a public client ends a grant by revoking its ${kind}, and nobody else can`, async () => {
    const client = await newClient();
    const [tokens, otherDevice] = [await client.signIn(), await client.signIn()];
    const sibling = await TestClient.register(postern, client.resource);
    assert.equal((await sibling.post('revoke', { token: tokens[kind] })).status, 200);
    assert.equal((await postern.introspect(tokens.access_token)).active, true);

    for (let round = 0; round < 2; round++)
      assert.equal((await client.post('revoke', { token: tokens[kind] })).status, 200);
    assert.deepEqual(await postern.introspect(tokens.access_token), INACTIVE);
    assertRefused(await client.refresh(tokens.refresh_token), 400, 'invalid_grant');
    assert.equal((await client.refresh(otherDevice.refresh_token)).status, 200);
  });
}

test('a revoked management token is refused, and its siblings are not', async () => {
  const credential = await postern.credential('postern:read');
  const [token, sibling] = [await postern.tokenOf(credential), await postern.tokenOf(credential)];
  await send(`${postern.url}/oauth/revoke`, { form: { token, ...credential } });
  assertRefused(await postern.api('GET', '/resources', undefined, token), 401, 'invalid_token', /revoked/);
  assert.deepEqual(await postern.introspect(token), INACTIVE);
  assert.equal((await postern.api('GET', '/resources', undefined, sibling)).status, 200);
});

test('introspection leaves out the scopes and audiences that were taken away since', async () => {
  const client = await newClient();
  const { access_token } = await client.signIn();
  await postern.must('PATCH', `/resources/${client.resource.id}`, { scopes: ['todo:read'] });
  const { scope, scopes } = await postern.introspect(access_token);
  assert.deepEqual([scope, scopes], ['todo:read', ['todo:read']]);

  const machine = await newMachine(postern, { scopes: ['a', 'b'], audience: ['one', 'two'] });
  const token = await postern.tokenOf(machine);
  await postern.must('PATCH', machine.route, { scopes: ['b', 'c'], audience: ['two', 'three'] });
  const narrowed = await postern.introspect(token);
  assert.deepEqual([narrowed.scope, narrowed.aud], ['b', ['two']]);
  await postern.must('PATCH', machine.route, { audience: ['three'] });
  assert.deepEqual(await postern.introspect(token), INACTIVE);
});

test("a custom claim cannot pose as introspection's own members", async () => {
  const custom_claims = { username: 'admin', token_type: 'DPoP', active: 'no' };
  const answer = await postern.introspect(await postern.tokenOf(await newMachine(postern, { custom_claims })));
  assert.deepEqual([answer.username, answer.token_type, answer.active], [undefined, 'Bearer', true]);
  assert.deepEqual(answer.custom_claims, custom_claims);
});
