import assert from 'node:assert/strict';
import { test } from 'node:test';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { Postern, validateToken } from 'postern/sdk';
import { USER } from '../support/flow.js';
import { freePort, serve } from '../support/http.js';
import { mockClock } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern, newClient } = await sharedServer();
const refusal = (code, message) => ({ name: 'TokenError', code, message });

test('validateToken checks the issuer, the audience, the type, the scopes and the time', async (t) => {
  const advance = mockClock(t);
  const client = await newClient();
  const { access_token, id_token, claims } = await client.signIn(USER, { scope: 'openid todo:read' });
  const options = { issuer: client.resource.issuer, audience: client.resource.resource_uri };
  assert.deepEqual(await validateToken(access_token, { ...options, requiredScopes: ['todo:read'] }), claims);

  for (const [token, change, expected] of [
    [access_token, { issuer: postern.url }, refusal('invalid_token', /issued by/)],
    [access_token, { audience: ['https://other.example'] }, refusal('invalid_token', /meant for/)],
    [access_token, { requiredScopes: ['todo:read', 'todo:write'] }, refusal('insufficient_scope', /todo:write/)],
    [id_token, { audience: client.id }, refusal('invalid_token', /not an access token/)],
    [undefined, {}, refusal('invalid_token', /not a JWT/)],
    ...[undefined, '', []].map((audience) => [access_token, { audience }, /audience is required/]),
    [access_token, { issuer: undefined }, /POSTERN_ISSUER/],
  ]) {
    await assert.rejects(validateToken(token, { ...options, ...change }), expected);
  }
  advance(3600);
  await assert.rejects(validateToken(access_token, options), refusal('invalid_token', /expired/));
});

test('keys are cached, fetched again for an unknown kid, and kept while the issuer is down', async (t) => {
  const published = [];
  let fetches = 0;
  let isDown = false;
  const issuer = await serve(t, (_req, res) => {
    fetches++;
    res.writeHead(isDown ? 503 : 200).end(JSON.stringify({ keys: published }));
  });
  async function signWithNewKey(kid, { publish = true, typ = 'at+jwt' } = {}) {
    const { publicKey, privateKey } = await generateKeyPair('ES256');
    if (publish) published.push({ ...(await exportJWK(publicKey)), kid });
    const claims = { iss: issuer, aud: 'api', sub: kid, client_id: 'c', scopes: [] };
    return new SignJWT(claims).setProtectedHeader({ alg: 'ES256', typ, kid }).setExpirationTime('1d').sign(privateKey);
  }
  const validate = (token) => validateToken(token, { issuer, audience: 'api' });

  const [first, wrongType] = [await signWithNewKey('first'), await signWithNewKey('typed', { typ: 'JWT' })];
  for (let count = 0; count < 3; count++) await validate(first);
  await assert.rejects(validate(wrongType), refusal('invalid_token', /not an access token/));
  assert.equal(fetches, 1);
  assert.equal((await validate(await signWithNewKey('second'))).sub, 'second');
  assert.equal(fetches, 2);

  const stranger = await signWithNewKey('stranger', { publish: false });
  await Promise.all(
    Array.from({ length: 20 }, () => assert.rejects(validate(stranger), refusal('invalid_token', /key/))),
  );
  assert.equal(fetches, 3);

  isDown = true;
  mockClock(t)(3600);
  assert.equal((await validate(first)).sub, 'first');
  const unreachable = { issuer: `http://127.0.0.1:${await freePort()}`, audience: 'api' };
  await assert.rejects(validateToken(first, unreachable), { code: 'temporarily_unavailable', status: 503 });
});

test('completeLogin returns the URL to redirect to, or throws the cause', async () => {
  const { client_id: clientId, client_secret: clientSecret } = await postern.credential('postern:bridge');
  const sdk = new Postern({ url: postern.url, clientId, clientSecret });
  const flow = (await newClient({ connection: { require_verifier: true } })).flow();
  await flow.begin();
  const login = { connectionId: flow.client.resource.connection.id, loginRequestId: flow.loginRequestId, user: USER };

  for (const [change, reason] of [
    [{ user: { sub: '1' } }, 'invalid_argument'],
    [{ loginRequestId: '../../../users/x:revoke?' }, 'unknown_login_request'],
    ...['..', undefined, ['a', 'b']].map((loginRequestId) => [{ loginRequestId }, 'invalid_argument']),
  ]) {
    await assert.rejects(sdk.completeLogin({ ...login, ...change }), { name: 'PosternError', reason });
  }
  assert.match((await flow.agent.visit(await sdk.completeLogin(login))).text, /name="decision"/);
});
