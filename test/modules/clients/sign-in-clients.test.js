import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LOOPBACK, REMOTE, TestClient } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function preRegistered(fields) {
  const resource = await postern.resource({ disable_dynamic_client_registration: true });
  const made = await newMachine(postern, { name: 'Our app', redirect_uris: [REMOTE, LOOPBACK], ...fields }, resource);
  const registration = { ...made, redirect_uris: made.client.redirect_uris };
  return TestClient.known(postern, resource, registration);
}

test('with registration off, a public and a confidential client sign users in, under a name that is not marked', async () => {
  for (const isPublic of [true, false]) {
    const client = await preRegistered({ public: isPublic });
    assert.equal(client.registration.client_secret === undefined, isPublic);
    const { text } = await client.flow().logIn();
    assert.ok(text.includes('Our app') && !text.includes('Unverified'));
    const { refresh_token } = await client.signIn();
    assert.equal((await client.refresh(refresh_token, { client_secret: undefined })).status, isPublic ? 200 : 401);
    assert.equal((await client.post('token', { grant_type: 'client_credentials' })).body.error, 'unauthorized_client');
    assertRefused(await client.post('token', { grant_type: 'client_credentials' }, postern.url), 401, 'invalid_client');
  }
});

test('skip_consent skips the page for an https redirect only, and the consent can still be revoked', async () => {
  const client = await preRegistered({ skip_consent: true });
  assert.match(client.registration.warnings[0], /skip_consent does not hold for http:\/\/localhost/);
  assert.ok((await client.flow().logIn()).location.searchParams.get('code'));
  assert.equal((await client.flow({ redirect_uri: LOOPBACK }).logIn()).status, 200);
  assert.equal((await postern.must('GET', `/user_consents?client_id=${client.id}`)).total_size, 1);
});

test('its scopes cap what users can grant it, and an error is redirected to it', async () => {
  const client = await preRegistered({ scopes: ['todo:read'] });
  assert.equal((await client.signIn()).scope, 'todo:read');
  const { location } = await client.flow({ code_challenge: undefined }).begin();
  assert.equal(location.searchParams.get('error'), 'invalid_request');
});

test('a machine client cannot begin a sign-in', async () => {
  const client = await newClient();
  const { client_id } = await newMachine(postern, {}, client.resource);
  assertRefused(await client.flow({ client_id }).begin(), 400, 'redirect_uri_mismatch');
});

test('fields that do not go together are refused, and a client stays the kind that it is', async () => {
  const { clients, route } = (await preRegistered()).registration;
  for (const [method, at, fields, message] of [
    ['POST', clients, { public: true }, /^public is only for a client with redirect_uris/],
    ['POST', clients, { skip_consent: true }, /^skip_consent is only/],
    ['POST', clients, { redirect_uris: [REMOTE], custom_claims: { a: 'b' } }, /^custom_claims is only/],
    ['POST', clients, { redirect_uris: ['http://remote.example/cb'] }, /^redirect_uris\[0\] uses http/],
    ['PATCH', route, { redirect_uris: [] }, /^redirect_uris cannot turn/],
    ['PATCH', route, { public: true }, /^public cannot be changed/],
  ]) {
    assertRefused(await postern.api(method, at, { name: 'N', ...fields }), 400, 'invalid_argument', message);
  }
});

test('self-registered clients are listed, and can be shut off but given nothing', async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  const { clients } = await postern.must('GET', `/resources/${client.resource.id}/clients`);
  assert.deepEqual(
    clients.map(({ client_id, kind }) => [client_id, kind]),
    [[client.id, 'self_registered']],
  );
  assertRefused(await postern.api('PATCH', `/clients/${client.id}`, { skip_consent: true }), 400, 'invalid_argument');
  assertRefused(await postern.api('POST', `/clients/${client.id}/secrets`), 400, 'invalid_argument');
  await postern.must('DELETE', `/clients/${client.id}`);
  assertRefused(await client.refresh(refresh_token), 401, 'invalid_client');
});
