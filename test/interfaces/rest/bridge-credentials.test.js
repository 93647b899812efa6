import assert from 'node:assert/strict';
import { test } from 'node:test';
import { clientWith } from '../../support/connections.js';
import { USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { signInVia, standIn } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function tokenWith(scopes, connection_id) {
  const { client, plain_secret } = await postern.must('POST', '/credentials', {
    name: 'Backend',
    scopes,
    connection_id,
  });
  return postern.tokenOf({ client_id: client.id, client_secret: plain_secret });
}

async function signedIn(client, signIn = () => client.signIn()) {
  const { refresh_token } = await signIn(client);
  const connectionId = client.resource.connection.id;
  const [{ id }] = (await postern.must('GET', `/users?connection_id=${connectionId}`)).users;
  return { client, refresh_token, id, connectionId, route: `/users/${id}` };
}

async function assertOutOfReach({ client, refresh_token, route, connectionId }, token) {
  for (const [method, to, body] of [
    ['GET', route],
    ['PATCH', route, { disabled: true }],
    ['POST', `${route}:revoke`],
  ])
    assertRefused(await postern.api(method, to, body, token), 403, 'insufficient_scope', /reaches only the users of/);
  const { body } = await postern.api('GET', `/users?connection_id=${connectionId}`, undefined, token);
  assert.deepEqual([body.users, body.total_size], [[], 0]);
  assert.equal((await client.refresh(refresh_token)).status, 200);
}

test('postern:bridge reaches only the users of bridges, and postern:read beside it only reads the others', async (t) => {
  const other = await signedIn(await clientWith(postern, (await standIn(t)).oidc), signInVia);
  const own = await signedIn(await newClient());
  const token = await tokenWith(['postern:bridge']);
  await assertOutOfReach(other, token);
  assert.equal((await postern.api('POST', `${own.route}:revoke`, undefined, token)).status, 200);

  const reader = await tokenWith(['postern:bridge', 'postern:read']);
  assert.equal((await postern.api('GET', other.route, undefined, reader)).status, 200);
  assertRefused(await postern.api('PATCH', other.route, { disabled: true }, reader), 403, 'insufficient_scope');
  assertRefused(await postern.api('POST', `${other.route}:revoke`, undefined, reader), 403, 'insufficient_scope');
});

test("a bound credential posts and reaches only its own bridge's users, and nobody once that is deleted", async () => {
  const [own, other] = [await signedIn(await newClient()), await signedIn(await newClient())];
  const token = await tokenWith(['postern:bridge'], own.connectionId);
  await assertOutOfReach(other, token);
  const listed = async () => (await postern.api('GET', '/users', undefined, token)).body.users.map(({ id }) => id);
  assert.deepEqual(await listed(), [own.id]);

  const [mine, theirs] = [own.client.flow(), other.client.flow()];
  for (const flow of [mine, theirs]) await flow.begin();
  assert.equal((await mine.postUser(USER, token)).status, 200);
  assertRefused(await theirs.postUser(USER, token), 403, 'insufficient_scope', /is bound to the connection/);
  assert.match((await postern.events({ client_id: other.client.id })).at(-1).hint, /--connection conn_/);

  await postern.must('DELETE', `/connections/${own.connectionId}`);
  assert.deepEqual(await listed(), []);
});

test('a credential is bound only to a bridge, and never with postern:admin', async () => {
  const { connection: passwords } = await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  const { connection: bridge } = await postern.resource();
  for (const [scopes, connection_id] of [
    [['postern:bridge'], 'missing'],
    [['postern:bridge'], passwords.id],
    [['postern:admin'], bridge.id],
  ]) {
    const answer = await postern.api('POST', '/credentials', { name: 'Backend', scopes, connection_id });
    assertRefused(answer, 400, 'invalid_argument', /^connection_id (must name a bridge|cannot be set with)/);
  }
});

test("postern:bridge can undo its own disable, and never an admin's", async () => {
  const { route } = await signedIn(await newClient());
  const token = await tokenWith(['postern:bridge']);
  const asBridge = (disabled) => postern.api('PATCH', route, { disabled }, token);
  await asBridge(true);
  assert.equal((await asBridge(false)).body.user.disabled, false);

  await asBridge(true);
  await postern.must('PATCH', route, { disabled: true });
  assert.equal((await asBridge(true)).status, 200);
  for (const disabled of [false, null, 'false'])
    assertRefused(await asBridge(disabled), 403, 'insufficient_scope', /an admin disabled/);
  assert.equal((await postern.must('PATCH', route, { disabled: false })).user.disabled, false);
});
