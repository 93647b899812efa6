import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { LOOPBACK, REMOTE, TestClient, USER } from '../../../support/flow.js';
import { assertRefused, send } from '../../../support/http.js';
import { ADMIN } from '../../../support/postern.js';
import { sharedServer } from '../../../support/suite.js';

const { postern, newClient } = await sharedServer();

/** A client that dropped the issuer's path. */
async function rootClient(fields, metadata) {
  const own = await postern.resource(fields);
  const client = await TestClient.register(postern, { ...own, issuer: postern.url }, metadata);
  return { own, client, query: { resource: own.resource_uri } };
}

const errorOf = ({ location }) => ['error', 'iss'].map((name) => location.searchParams.get(name));

test("it picks the resource by its parameter, answers as itself, and gives the resource's own token", async () => {
  const { own, client, query } = await rootClient({ resource_aliases: ['https://alias.example.com'] });
  for (const resource of [query.resource, `${query.resource}/`, 'https://alias.example.com/', own.id]) {
    const flow = client.flow({ resource, scope: 'openid todo:read' });
    const { code, iss } = await flow.answer();
    const { body } = await flow.redeem(code);
    const refreshed = (await client.refresh(body.refresh_token, { resource })).body;
    assert.deepEqual([iss, decodeJwt(body.id_token).iss], [postern.url, postern.url]);
    for (const { access_token } of [body, refreshed]) {
      const claims = decodeJwt(access_token);
      assert.deepEqual([claims.iss, claims.aud, claims.scope], [own.issuer, [own.resource_uri, own.id], 'todo:read']);
      assert.equal((await postern.introspect(access_token, own.issuer)).active, true);
    }
  }
});

test('one client serves several resources, and a grant only the one that was consented to', async () => {
  const [{ own, client, query }, other] = [await rootClient(), await postern.resource()];
  const flow = client.flow(query);
  const code = await flow.code();
  assertRefused(await flow.redeem(code, { resource: other.resource_uri }), 400, 'invalid_target');
  const { refresh_token } = (await flow.redeem(code, query)).body;
  assertRefused(await client.refresh(refresh_token, { resource: other.resource_uri }), 400, 'invalid_target');
  assert.equal(decodeJwt((await client.refresh(refresh_token)).body.access_token).aud[1], own.id);

  const elsewhere = TestClient.known(postern, { ...other, issuer: postern.url }, client.registration);
  assert.equal((await elsewhere.signIn(USER, { resource: other.resource_uri })).claims.iss, other.issuer);
});

test('it never guesses the resource', async () => {
  const { client, query } = await rootClient({}, { redirect_uris: [LOOPBACK, REMOTE] });
  for (const resource of [undefined, 'https://unknown.example.com']) {
    assert.deepEqual(errorOf(await client.flow({ resource }).begin()), ['invalid_target', postern.url]);
    assertRefused(await client.flow({ resource, redirect_uri: REMOTE }).begin(), 400, 'invalid_target');
  }
  const two = client.flow(query);
  two.url += `&resource=${encodeURIComponent((await postern.resource()).resource_uri)}`;
  assert.equal(errorOf(await two.begin())[0], 'invalid_target');
});

test("a resource's switch holds at authorization, at consent and at refresh", async () => {
  const { own, client, query } = await rootClient();
  const { refresh_token, access_token } = await client.signIn(USER, query);
  const open = client.flow(query);
  await open.logIn();
  const turn = (isOff) => postern.must('PATCH', `/resources/${own.id}`, { disable_dynamic_client_registration: isOff });

  await turn(true);
  for (const answer of [await client.flow(query).begin(), await open.decide()]) {
    assert.deepEqual(errorOf(answer), ['access_denied', postern.url]);
  }
  assertRefused(await client.refresh(refresh_token), 400, 'registration_disabled');
  assert.equal((await postern.introspect(access_token)).active, false);
  await turn(false);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test("the root's clients are nothing at a resource's issuer, nor the other way round", async () => {
  const [{ own, client, query }, local] = [await rootClient(), await newClient()];
  const { refresh_token } = await client.signIn(USER, query);
  assertRefused(await client.refresh(refresh_token, {}, own.issuer), 401, 'invalid_client');
  assertRefused(await TestClient.known(postern, own, client.registration).flow().begin(), 400, 'unknown_client');

  const atRoot = (registration) => TestClient.known(postern, { ...local.resource, issuer: postern.url }, registration);
  for (const registration of [local.registration, { client_id: ADMIN.client_id, redirect_uris: [LOOPBACK] }]) {
    assertRefused(
      await atRoot(registration).flow({ resource: local.resource.resource_uri }).begin(),
      400,
      'unknown_client',
    );
  }
  assert.match((await postern.events({ client_id: local.id, outcome: 'failure' }))[0].hint, /came to the root issuer/);
  assertRefused(await send(`${postern.url}/resources/%2F/.well-known/openid-configuration`), 404, 'unknown_resource');
});

test("a client of the root gets no machine token, and no user's token opens the management API", async () => {
  const fields = { resource_uri: postern.url, token_issuer: 'root' };
  const { client, query } = await rootClient(fields, {
    token_endpoint_auth_method: 'client_secret_post',
    scope: 'postern:admin',
  });
  assert.equal((await client.post('token', { grant_type: 'client_credentials' })).status, 400);
  const { access_token } = await client.signIn(USER, { ...query, scope: 'postern:admin' });
  assertRefused(await postern.api('GET', '/resources', undefined, access_token), 401, 'invalid_token');
});

test('it is listed, and manages its registration at the root', async () => {
  const { own, client } = await rootClient();
  const { registration_client_uri: uri, registration_access_token: token } = client.registration;
  const headers = { authorization: `Bearer ${token}` };
  assert.equal((await postern.must('GET', `/clients/${client.id}`)).client.resource_id, undefined);
  assertRefused(await send(uri.replace(postern.url, own.issuer), { headers }), 401, 'invalid_token');
  assert.equal((await send(uri, { method: 'DELETE', headers })).status, 204);
});

test('two bridges that post the same sub are two people in its ID tokens', async () => {
  const { client } = await rootClient();
  const subjects = [];
  for (const own of [await postern.resource(), await postern.resource()]) {
    const there = TestClient.known(postern, { ...own, issuer: postern.url }, client.registration);
    const { id_token, access_token, claims } = await there.signIn(USER, {
      resource: own.resource_uri,
      scope: 'openid',
    });
    const { body } = await send(`${postern.url}/oauth/userinfo`, { form: { access_token } });
    assert.deepEqual([claims.sub, body.sub], [USER.sub, decodeJwt(id_token).sub]);
    subjects.push(body.sub);
  }
  assert.notEqual(subjects[0], subjects[1]);
});
