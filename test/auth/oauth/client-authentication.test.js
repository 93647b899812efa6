import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { REMOTE } from '../../support/flow.js';
import { assertRefused, basic, send } from '../../support/http.js';
import { ADMIN } from '../../support/postern.js';
import { slowDatabase } from '../../support/races.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

function assertion(client, key, alg = 'ES256') {
  const jwt = new SignJWT({ iss: client.id, sub: client.id, aud: client.resource.issuer, jti: randomUUID() });
  return jwt
    .setProtectedHeader({ alg })
    .setExpirationTime('5m')
    .sign(key)
    .then((client_assertion) => ({
      client_assertion,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_secret: undefined,
    }));
}

test('a confidential client authenticates on every grant, by Basic or in the body', async () => {
  const client = await newClient({ client: { token_endpoint_auth_method: 'client_secret_basic' } });
  const flow = client.flow();
  const code = await flow.code();
  const { refresh_token } = await client.signIn();
  for (const client_secret of [undefined, 'wrong', ADMIN.client_secret]) {
    assertRefused(await flow.redeem(code, { client_secret }), 401, 'invalid_client');
    assertRefused(await client.refresh(refresh_token, { client_secret }), 401, 'invalid_client');
    assertRefused(await client.post('revoke', { token: refresh_token, client_secret }), 401, 'invalid_client');
  }

  const byBasic = (secret) =>
    send(`${client.resource.issuer}/oauth/token`, {
      form: { grant_type: 'refresh_token', refresh_token },
      headers: basic({ client_id: client.id, client_secret: secret }),
    });
  assert.match((await byBasic('wrong')).headers.get('www-authenticate'), /^Basic realm=/);
  assert.equal((await byBasic(client.registration.client_secret)).status, 200);
});

test('a secret never works as a client_secret_jwt key', async () => {
  const client = await newClient({ client: { token_endpoint_auth_method: 'client_secret_post' } });
  const { refresh_token } = await client.signIn();
  for (const key of [client.registration.client_secret, 'only a hash is stored']) {
    assertRefused(
      await client.refresh(refresh_token, await assertion(client, Buffer.from(key), 'HS256')),
      401,
      'invalid_client',
    );
  }
});

test("private_key_jwt takes only the client's key, and each assertion once", async (t) => {
  const [pair, stranger] = [await generateKeyPair('ES256', { extractable: true }), await generateKeyPair('ES256')];
  const withKey = async (key) => ({
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [await exportJWK(key)] },
  });
  const client = await newClient({ client: await withKey(pair.publicKey) });
  const flow = client.flow();
  const code = await flow.code();
  assertRefused(await flow.redeem(code), 401, 'invalid_client');
  assertRefused(await flow.redeem(code, await assertion(client, stranger.privateKey)), 401, 'invalid_client');
  const { body } = await flow.redeem(code, { ...(await assertion(client, pair.privateKey)), client_id: undefined });

  slowDatabase(t, postern);
  const proof = await assertion(client, pair.privateKey);
  const answers = await Promise.all(Array.from({ length: 10 }, () => client.refresh(body.refresh_token, proof)));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [200, ...Array(9).fill(401)]);

  const leaking = { redirect_uris: [REMOTE], ...(await withKey(pair.privateKey)) };
  assertRefused(
    await send(`${client.resource.issuer}/oauth/register`, { json: leaking }),
    400,
    'invalid_client_metadata',
  );
});

test('a stale Bearer header is ignored, and a request with no client is invalid_client', async () => {
  const url = `${postern.url}/oauth/token`;
  const form = { grant_type: 'client_credentials' };
  assert.equal(
    (await send(url, { form: { ...form, ...ADMIN }, headers: { authorization: 'Bearer old' } })).status,
    200,
  );
  assertRefused(await send(url, { form }), 401, 'invalid_client', /client_id is required/);
});

test("a management credential gets no token at a resource's issuer", async () => {
  const { issuer } = await postern.resource();
  assertRefused(
    await send(`${issuer}/oauth/token`, { form: { grant_type: 'client_credentials', ...ADMIN } }),
    401,
    'invalid_client',
  );
});

test('a secret with + or % works in Basic, form-encoded or not', async () => {
  for (const plain_secret of ['base64+like/secret+of+32+characters==', '%zz %41: a secret of 32 characters']) {
    const { client } = await postern.must('POST', '/credentials', { name: 'Odd', plain_secret });
    for (const client_secret of [plain_secret, encodeURIComponent(plain_secret)]) {
      assert.equal((await postern.requestToken({ client_id: client.client_id, client_secret })).status, 200);
    }
  }
});

test('Basic and the body may repeat each other, but not disagree', async () => {
  assert.equal((await postern.requestToken(ADMIN, ADMIN)).status, 200);
  assertRefused(await postern.requestToken(ADMIN, { client_id: 'other' }), 400, 'invalid_request', /differs/);
});

test("an assertion's JSON has the same limits as a body's", async () => {
  const payload = Buffer.from(`{"sub":"x","deep":${'['.repeat(15_000)}${']'.repeat(15_000)}}`).toString('base64url');
  const form = { grant_type: 'client_credentials', client_assertion: `e30.${payload}.AAAA` };
  assertRefused(await send(`${postern.url}/oauth/token`, { form }), 400, 'malformed_request', /32 levels/);
});
