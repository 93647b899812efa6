import assert from 'node:assert/strict';
import { test } from 'node:test';
import { USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { unique } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

/** One user's access at each stage: at the consent page, holding a code, and holding tokens. */
async function everyStage() {
  const client = await newClient();
  const user = { ...USER, organization_external_id: unique('org') };
  const tokens = await client.signIn(user);
  const [atConsent, withCode] = [client.flow(), client.flow()];
  await atConsent.logIn(user);
  const code = await withCode.code(user);
  const { resource } = client;
  const { users } = await postern.must('GET', `/users?connection_id=${resource.connection.id}`);
  const ids = {
    resource: resource.id,
    connection: resource.connection.id,
    user: users[0].id,
    client: client.id,
    organization: tokens.claims.oid,
  };

  async function assertShutOut() {
    assert.equal((await atConsent.decide()).location?.searchParams.get('code') ?? null, null);
    for (const answer of [await withCode.redeem(code), await client.refresh(tokens.refresh_token)]) {
      assert.ok([400, 401, 404].includes(answer.status), answer.text);
    }
    for (const token of [tokens.access_token, tokens.refresh_token])
      assert.equal((await postern.introspect(token)).active, false);
  }
  return { client, user, tokens, ids, assertShutOut };
}

const setDisabled = (party, id, disabled) => postern.must('PATCH', `/${party}s/${id}`, { disabled });

test('disabling a user ends every stage for good, and the event of a later refresh says so', async () => {
  const { client, user, ids, assertShutOut } = await everyStage();
  await setDisabled('user', ids.user, true);
  await setDisabled('user', ids.user, false);
  await assertShutOut();
  const refusals = await postern.events({ client_id: ids.client, type: 'token.refresh' });
  assert.match(refusals.at(-1).hint, /the user was disabled by admin/);
  assert.ok((await client.signIn(user)).access_token);
});

test('disabling a password user ends their link, also together with a change of profile', async () => {
  const { connection } = await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  for (const more of [{}, { name: 'Renamed' }]) {
    const input = { connection_id: connection.id, email: `${unique('user')}@example.com` };
    const { user, set_password_url } = await postern.must('POST', '/users', input);
    await postern.must('PATCH', `/users/${user.id}`, { disabled: false, ...more });
    assert.equal((await send(set_password_url)).status, 200);
    await postern.must('PATCH', `/users/${user.id}`, { disabled: true, ...more });
    await setDisabled('user', user.id, false);
    assertRefused(await send(set_password_url), 400, 'invalid_link');
  }
});

for (const party of ['connection', 'resource', 'client', 'organization']) {
  test(`disabling the ${party} bites at once at every stage, and enabling undoes it`, async () => {
    const { client, tokens, ids, assertShutOut } = await everyStage();
    await setDisabled(party, ids[party], true);
    await assertShutOut();
    const { body } = await client.refresh(tokens.refresh_token);
    assert.deepEqual(
      [body.error, body.reason],
      party === 'client' ? ['invalid_client', 'invalid_client'] : ['invalid_grant', `${party}_disabled`],
    );
    await setDisabled(party, ids[party], false);
    assert.equal((await client.refresh(tokens.refresh_token)).status, 200);
  });
}

for (const party of ['user', 'connection', 'resource', 'client', 'organization']) {
  test(`deleting the ${party} bites at once at every stage`, async () => {
    const { ids, assertShutOut } = await everyStage();
    await postern.must('DELETE', `/${party}s/${ids[party]}`);
    await assertShutOut();
  });
}

test('signing a user out everywhere ends every stage, and they can sign in again', async () => {
  const { client, user, ids, assertShutOut } = await everyStage();
  const bystander = await client.signIn({ sub: 'other', email: USER.email });
  await postern.must('POST', `/users/${ids.user}:revoke`);
  await assertShutOut();
  assert.equal((await client.refresh(bystander.refresh_token)).status, 200);
  assert.ok((await client.signIn(user)).access_token);
});

test('a disabled user cannot sign in', async () => {
  const { client, user, ids } = await everyStage();
  await setDisabled('user', ids.user, true);
  assert.equal((await client.flow().answer(user)).error, 'access_denied');
});

test("taking a connection off a resource ends its users' access there", async () => {
  const { ids, assertShutOut } = await everyStage();
  await postern.must('PATCH', `/resources/${ids.resource}`, {
    connection_ids: [(await postern.resource()).connection.id],
  });
  await assertShutOut();
});

test('a resource whose connection is deleted does not fall back to the default one', async () => {
  await postern.resource({}, { default: true });
  const { client, ids } = await everyStage();
  await postern.must('DELETE', `/connections/${ids.connection}`);
  assertRefused(await client.flow().begin(), 409, 'no_connection');
});

test('a scope that the resource or the role has lost is gone at the next refresh', async () => {
  const client = await newClient({ connection: { role_scopes: { editor: ['todo:read', 'todo:write'] } } });
  const { refresh_token } = await client.signIn({ ...USER, roles: ['editor'] });
  await postern.must('PATCH', `/resources/${client.resource.id}`, { scopes: ['todo:read', 'todo:new'] });
  const { body } = await client.refresh(refresh_token);
  assert.equal(body.scope, 'todo:read');
  await postern.must('PATCH', `/connections/${client.resource.connection.id}`, {
    role_scopes: { admin: ['todo:read'] },
  });
  assertRefused(await client.refresh(body.refresh_token), 400, 'no_scope_allowed');
});
