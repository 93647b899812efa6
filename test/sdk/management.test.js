import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Postern, TokenSource, validateToken } from 'postern/sdk';
import { newMachine } from '../support/machines.js';
import { ADMIN, mockClock } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern, newClient } = await sharedServer();
const sdk = new Postern({ url: postern.url, clientId: ADMIN.client_id, clientSecret: ADMIN.client_secret });

test('the management client sets up a machine client, rotates its secret and ends it', async () => {
  const organization = await sdk.organizations.create({ display_name: 'Acme', external_id: 'sdk' });
  const { client, plain_secret } = await sdk.clients.createForOrganization(organization.id, {
    name: 'Deployer',
    audience: ['api'],
  });
  assert.deepEqual((await sdk.clients.update(client.id, { scopes: ['deploy'] })).scopes, ['deploy']);
  const added = await sdk.clients.addSecret(client.id);
  await sdk.clients.deleteSecret(client.id, client.secrets[0].id);

  const tokenWith = (clientSecret) =>
    new TokenSource({ url: postern.url, clientId: client.id, clientSecret }).getToken();
  await assert.rejects(tokenWith(plain_secret), { name: 'PosternError', status: 401, reason: 'invalid_client' });
  const claims = await validateToken(await tokenWith(added.plain_secret), {
    issuer: postern.url,
    audience: 'api',
    requiredScopes: ['deploy'],
  });
  assert.equal(claims.external_oid, 'sdk');

  await sdk.organizations.delete(organization.id);
  await assert.rejects(sdk.clients.get(client.id), { status: 404, reason: 'not_found' });
});

test('each kind of object is reached, and `all` walks every page', async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  const [user] = (await sdk.users.list({ sub: 'user-1' })).items;
  await sdk.users.revoke(user.id);
  assert.equal((await client.refresh(refresh_token)).status, 400);
  assert.equal((await sdk.consents.list({ user_id: user.id })).total_size, 1);
  assert.equal((await sdk.connections.get(user.connection_id)).type, 'bridge');
  assert.equal((await sdk.resources.get(client.resource.id)).issuer, client.resource.issuer);
  assert.match((await sdk.credentials.create({ name: 'N' })).plain_secret, /^postern_sk_/);
  await assert.rejects(sdk.users.list({ sub: undefined }), /sub must not be empty/);

  for (let count = 0; count < 101; count++) await sdk.clients.createForResource(client.resource.id, { name: 'Agent' });
  const ids = new Set();
  for await (const { id } of sdk.clients.all({ resource_id: client.resource.id })) ids.add(id);
  assert.equal(ids.size, 102);
});

test('a token source shares one token, renews it before it expires, and recovers from a failure', async (t) => {
  const advance = mockClock(t);
  const machine = await newMachine(postern, { expiry: 600 });
  const source = new TokenSource({
    url: postern.url,
    clientId: machine.client_id,
    clientSecret: machine.client_secret,
  });
  const [token, ...others] = new Set(await Promise.all([source.getToken(), source.getToken(), source.getToken()]));
  assert.deepEqual(others, []);
  advance(500);
  assert.equal(await source.getToken(), token);

  advance(50);
  await postern.must('PATCH', machine.route, { disabled: true });
  await assert.rejects(source.getToken(), { reason: 'invalid_client' });
  await postern.must('PATCH', machine.route, { disabled: false });
  assert.notEqual(await source.getToken(), token);
});
