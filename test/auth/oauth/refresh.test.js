import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function signedIn(options) {
  const client = await newClient(options);
  const rotate = async (token) => {
    const { status, body } = await client.refresh(token);
    assert.equal(status, 200, JSON.stringify(body));
    return body.refresh_token;
  };
  return { client, rotate, first: (await client.signIn()).refresh_token };
}

test('parallel refreshes and stragglers all end with one working token', async (t) => {
  const advance = mockClock(t);
  const { rotate, first } = await signedIn();
  const [second, ...others] = new Set(await Promise.all(Array.from({ length: 20 }, () => rotate(first))));
  assert.deepEqual(others, []);
  assert.notEqual(second, first);

  const third = await rotate(second);
  advance(29);
  assert.deepEqual([await rotate(first), await rotate(second)], [third, third]);
  assert.notEqual(await rotate(third), third);
});

test('after a lost answer the predecessor gets a new successor, and the displaced token is reuse', async (t) => {
  const advance = mockClock(t);
  const { client, rotate, first } = await signedIn();
  const lost = await rotate(first);
  advance(31);
  const replacement = await rotate(first);
  assert.notEqual(replacement, lost);
  advance(20);
  assert.equal(await rotate(first), replacement);

  assertRefused(await client.refresh(lost), 400, 'refresh_token_reused');
  assertRefused(await client.refresh(replacement), 400, 'invalid_grant');
});

test('a replaced token can be retried for 24 hours from its first redemption, and is reuse after that', async (t) => {
  const advance = mockClock(t);
  const { client, rotate, first } = await signedIn();
  advance(5 * 86_400);
  let latest;
  for (const seconds of [43_200, 43_199, 31]) {
    latest = await rotate(first);
    advance(seconds);
  }
  assert.equal((await postern.introspect(first)).active, false);
  assertRefused(await client.refresh(first), 400, 'refresh_token_reused');
  assertRefused(await client.refresh(latest), 400, 'invalid_grant');
});

test('any other reuse revokes the grant, and only that grant', async (t) => {
  const advance = mockClock(t);
  const { client, rotate, first } = await signedIn();
  const otherDevice = await client.signIn();
  const { body } = await client.refresh(await rotate(first));
  advance(31);
  assertRefused(await client.refresh(first), 400, 'refresh_token_reused');
  assertRefused(await client.refresh(body.refresh_token), 400, 'invalid_grant');
  assert.equal((await postern.introspect(body.access_token)).active, false);
  await rotate(otherDevice.refresh_token);
});

test('a refused request does not use the token up', async () => {
  const client = await newClient({ client: { token_endpoint_auth_method: 'client_secret_post' } });
  const sibling = await TestClient.register(postern, client.resource);
  const { refresh_token, claims } = await client.signIn(USER, { scope: 'todo:read' });
  assertRefused(await client.refresh(refresh_token, { client_secret: 'wrong' }), 401, 'invalid_client');
  assertRefused(await client.refresh(refresh_token, { scope: 'todo:write' }), 400, 'invalid_scope');
  assertRefused(await client.refresh(refresh_token, { resource: 'https://other.example' }), 400, 'invalid_target');
  assertRefused(await sibling.refresh(refresh_token), 400, 'invalid_grant');
  assertRefused(await client.refresh(refresh_token.replace('_1_', '_2_')), 400, 'invalid_grant');
  const grant = await postern.db.selectFrom('grants').select('serial').where('id', '=', claims.sid).executeTakeFirst();
  assert.equal(grant.serial, 1);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test('a refresh may narrow the scope for one token, or repeat a scope string with unknown entries', async () => {
  const { client, first } = await signedIn();
  const narrow = (await client.refresh(first, { scope: 'todo:read' })).body;
  assert.deepEqual([narrow.scope, decodeJwt(narrow.access_token).scopes], ['todo:read', ['todo:read']]);
  const again = await client.refresh(narrow.refresh_token, { scope: 'offline_access claudeai' });
  assert.equal(again.body.scope, 'todo:read todo:write');
});

test('refresh_token_expiry counts from the last use', async (t) => {
  const advance = mockClock(t);
  const { client, rotate, first } = await signedIn();
  let token = first;
  for (let round = 0; round < 2; round++) {
    advance(89 * 86_400);
    token = await rotate(token);
  }
  advance(91 * 86_400);
  assertRefused(await client.refresh(token), 400, 'grant_expired');
});

test("the shorter of the resource's and the connection's max_grant_age ends a grant and its tokens", async (t) => {
  const advance = mockClock(t);
  for (const [resource, connection] of [
    [100, 500],
    [500, 100],
  ]) {
    const { client, first } = await signedIn({
      resource: { max_grant_age: resource },
      connection: { max_grant_age: connection },
    });
    advance(90);
    const { body } = await client.refresh(first);
    assert.equal(body.expires_in, 10);
    advance(10);
    assertRefused(await client.refresh(body.refresh_token), 400, 'grant_expired', /max_grant_age/);
  }
});

test('a token that is newer than the database, as after a restore, still works', async () => {
  const { rotate, first } = await signedIn();
  const grantId = /grt_[^_]+/.exec(first)[0];
  const snapshot = await postern.db.selectFrom('grants').selectAll().where('id', '=', grantId).executeTakeFirst();
  const latest = await rotate(await rotate(first));
  await postern.db.updateTable('grants').set(snapshot).where('id', '=', grantId).execute();
  assert.notEqual(await rotate(latest), latest);
});
