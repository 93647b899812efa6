import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { newGateway, reasonOf } from '../support/gateway.js';
import { mockClock } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();

async function setUp(t, options) {
  const gateway = await newGateway(t, postern, options);
  async function forwardedFor(tokens) {
    assert.equal((await gateway.post(tokens)).status, 200);
    return gateway.upstream.seen.at(-1).headers.authorization.replace('Bearer ', '');
  }
  return { ...gateway, forwardedFor };
}

test("one identity token serves a caller's calls for a minute, and never another caller's", async (t) => {
  const advance = mockClock(t);
  const { client, forwardedFor } = await setUp(t);
  const [ada, bob] = [
    await client.signIn({ sub: 'ada', email: 'ada@example.com' }),
    await client.signIn({ sub: 'bob', email: 'bob@example.com' }),
  ];
  const first = await forwardedFor(ada);
  assert.equal(decodeJwt(await forwardedFor(bob)).sub, 'bob');
  advance(58);
  assert.equal(await forwardedFor(ada), first);
  const narrow = (await client.refresh(ada.refresh_token, { scope: 'todo:read' })).body;
  assert.equal(decodeJwt(await forwardedFor(narrow)).scope, 'todo:read');
  advance(2);
  assert.notEqual(await forwardedFor(ada), first);
});

test('an identity token always has about 30 seconds left', async (t) => {
  const advance = mockClock(t);
  const { client, forwardedFor } = await setUp(t, { resource: { access_token_expiry: 300 } });
  const tokens = await client.signIn();
  advance(240);
  for (let step = 0; step < 6; step++, advance(10))
    assert.ok(decodeJwt(await forwardedFor(tokens)).exp - Date.now() / 1000 > 29);
});

test('a change of scopes, upstream or signing key shows in the next call, and so does a revocation', async (t) => {
  const { client, resource, upstream, change, post, forwardedFor } = await setUp(t);
  const tokens = await client.signIn();
  const first = await forwardedFor(tokens);
  await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['todo:read'] });
  assert.deepEqual(
    [decodeJwt(first).scope, decodeJwt(await forwardedFor(tokens)).scope],
    ['todo:read todo:write', 'todo:read'],
  );
  await change({ upstream_url: `${upstream.url}2` });
  assert.equal(decodeJwt(await forwardedFor(tokens)).aud, `${upstream.url}2`);
  await postern.must('POST', '/keys:rotate');
  assert.notEqual(decodeProtectedHeader(await forwardedFor(tokens)).kid, decodeProtectedHeader(first).kid);
  await client.post('revoke', { token: tokens.refresh_token });
  assert.deepEqual(reasonOf(await post(tokens)), [401, 'invalid_grant']);
});

test("a forged token that ends like a verified one does not get that token's caller", async (t) => {
  const { client, post, forwardedFor } = await setUp(t);
  const tokens = await client.signIn();
  await forwardedFor(tokens);
  const [header, , signature] = tokens.access_token.split('.');
  const payload = Buffer.from(JSON.stringify({ ...tokens.claims, sub: 'admin' })).toString('base64url');
  assert.deepEqual(reasonOf(await post({ access_token: `${header}.${payload}.${signature}` })), [401, 'invalid_token']);
});
