import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newGateway } from '../../support/gateway.js';
import { send } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const challengeOf = async (url, token) =>
  (await send(url, { headers: token && { authorization: `Bearer ${token}` } })).headers.get('www-authenticate');

test("each of Postern's own protected endpoints gives an error code for a bad token, and none for no token", async () => {
  const { resource, registration } = await newClient();
  const urls = [
    `${postern.url}/api/v1/users`,
    `${resource.issuer}/oauth/userinfo`,
    registration.registration_client_uri,
  ];
  for (const url of urls) {
    assert.match(await challengeOf(url), /^Bearer realm="[^"]+"$/, url);
    assert.match(await challengeOf(url, 'nonsense'), /^Bearer .*error="invalid_token"/, url);
  }
});

test("the management API's 403 names a scope that would do", async () => {
  const token = await postern.tokenOf(await postern.credential('postern:introspect'));
  assert.equal(
    await challengeOf(`${postern.url}/api/v1/resources`, token),
    'Bearer realm="postern", error="insufficient_scope", scope="postern:read"',
  );
});

test('a resource does not advertise offline_access, and one with no scopes has an empty list', async (t) => {
  const { url, client } = await newGateway(t, postern, { resource: { scopes: ['notes', 'offline_access'] } });
  assert.deepEqual(client.resource.protected_metadata.scopes_supported, ['notes']);
  assert.match(await challengeOf(url), /scope="notes"$/);
  assert.deepEqual((await postern.resource({ scopes: [] })).protected_metadata.scopes_supported, []);
});
