import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { test } from 'node:test';
import { calculateJwkThumbprint, decodeJwt, exportJWK, SignJWT } from 'jose';
import * as openid from 'openid-client';
import { assertGrantActive, loadGrant } from '../../../dist/src/auth/tokens/grants.js';
import { redeemRefreshToken } from '../../../dist/src/auth/tokens/refresh-tokens.js';
import { uncached } from '../../../dist/src/platform/cache.js';
import { startExamples } from '../../support/examples.js';
import { TestClient } from '../../support/flow.js';
import { newGateway, reasonOf, toolCall } from '../../support/gateway.js';
import { send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const [key, otherKey] = [await openid.randomDPoPKeyPair(), await openid.randomDPoPKeyPair()];
const headers = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };

/** openid-client, signed in with a key. */
async function withKey(client, query) {
  const config = await openid.discovery(new URL(client.resource.issuer), client.id, {}, openid.None(), {
    execute: [openid.allowInsecureRequests],
  });
  const flow = client.flow(query);
  const answer = new URL(`${flow.query.redirect_uri}?${new URLSearchParams(await flow.answer())}`);
  const using = (pair) => ({ DPoP: openid.getDPoPHandle(config, pair) });
  const tokens = await openid.authorizationCodeGrant(
    config,
    answer,
    { pkceCodeVerifier: flow.verifier, expectedState: flow.query.state },
    {},
    using(key),
  );
  const call = (url, tool = 'any', pair = key) =>
    openid.fetchProtectedResource(
      config,
      tokens.access_token,
      new URL(url),
      'POST',
      JSON.stringify(toolCall(tool)),
      new Headers(headers),
      using(pair),
    );
  return { config, tokens, using, call };
}

test('a bound token passes the gateway only with a fresh proof of its key, for this request', async (t) => {
  const { client, url, post, upstream } = await newGateway(t, postern, { resource: { enable_dpop: true } });
  const { tokens, call } = await withKey(client);
  assert.deepEqual([tokens.token_type, (await call(url)).status], ['dpop', 200]);
  assert.equal(upstream.seen[0].headers.dpop, undefined);
  assert.equal(decodeJwt(upstream.seen[0].headers.authorization.slice(7)).cnf, undefined);

  const ath = createHash('sha256').update(tokens.access_token).digest('base64url');
  const proof = async (claims, pair = key) =>
    new SignJWT({ jti: randomUUID(), htm: 'POST', htu: url, iat: Math.floor(Date.now() / 1000), ath, ...claims })
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(pair.publicKey) })
      .sign(pair.privateKey);
  const withProof = (dpop, node) =>
    post(undefined, undefined, { authorization: `DPoP ${tokens.access_token}`, dpop }, node);
  const used = await proof();
  assert.equal((await withProof(used)).status, 200);
  assert.deepEqual(reasonOf(await withProof(used, await postern.secondNode(t))), [401, 'invalid_dpop_proof']);

  const spoilt = [{ htm: 'GET' }, { htu: `${url}x` }, { iat: 1 }, { ath: undefined }, { jti: undefined }];
  for (const dpop of ['', await proof({}, otherKey), ...(await Promise.all(spoilt.map((claims) => proof(claims))))]) {
    const refused = await withProof(dpop);
    assert.deepEqual(reasonOf(refused), [401, 'invalid_dpop_proof']);
    assert.match(refused.headers.get('www-authenticate'), /^DPoP error="invalid_dpop_proof".*algs=/);
  }
  assert.deepEqual(reasonOf(await post(tokens)), [401, 'invalid_token']);
  assert.equal(upstream.seen.length, 2);
  assert.match((await postern.events({ resource_id: client.resource.id })).at(-1).hint, /token_type/);
  const events = await postern.events({ resource_id: client.resource.id, reason: 'invalid_dpop_proof' });
  assert.match(events.map(({ message }) => message).join(), /is not for this access token/);
  assert.equal((await post(await client.signIn())).status, 200);
});

test("a public client's refresh token and a code with dpop_jkt work only with their key", async () => {
  const client = await newClient({ resource: { enable_dpop: true } });
  const { config, tokens, using } = await withKey(client);
  assert.equal((await client.refresh(tokens.refresh_token)).body.error, 'invalid_grant');
  await assert.rejects(openid.refreshTokenGrant(config, tokens.refresh_token, {}, using(otherKey)), {
    error: 'invalid_grant',
  });
  const renewed = await openid.refreshTokenGrant(config, tokens.refresh_token, {}, using(key));
  const { token_type, cnf } = await postern.introspect(renewed.access_token);
  assert.deepEqual([token_type, cnf.jkt], ['DPoP', await calculateJwkThumbprint(await exportJWK(key.publicKey))]);

  assert.equal((await withKey(client, { dpop_jkt: cnf.jkt })).tokens.token_type, 'dpop');
  await assert.rejects(withKey(client, { dpop_jkt: 'another' }), { error: 'invalid_grant' });
});

test("a stranger's proof is not stored, and one with a malformed key is refused", async () => {
  const { issuer } = (await newClient({ resource: { enable_dpop: true } })).resource;
  const [htu, jwk, before] = [
    `${issuer}/oauth/token`,
    await exportJWK(key.publicKey),
    await postern.count('used_proofs'),
  ];
  for (const [x, reason] of [
    [jwk.x, 'invalid_client'],
    [[jwk.x], 'invalid_dpop_proof'],
  ]) {
    const dpop = await new SignJWT({ jti: 'a', htm: 'POST', htu })
      .setIssuedAt()
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: { ...jwk, x } })
      .sign(key.privateKey);
    assert.equal(
      (await send(htu, { form: { grant_type: 'client_credentials', client_id: 'nobody' }, headers: { dpop } })).reason,
      reason,
    );
  }
  assert.equal(await postern.count('used_proofs'), before);
});

test('a resource that has not enabled it gives Bearer tokens, proof or not', async () => {
  const { tokens } = await withKey(await newClient());
  assert.deepEqual([tokens.token_type, decodeJwt(tokens.access_token).cnf], ['bearer', undefined]);
});

test('the example server takes a bound token only with a proof of its key', async (t) => {
  const { url, resource } = await startExamples(t, postern, { enable_dpop: true });
  const { tokens, call } = await withKey(await TestClient.register(postern, resource));
  assert.match(await (await call(url, 'greet_user')).text(), /Hello, user@example.com!/);
  await assert.rejects(call(url, 'greet_user', otherKey), { status: 401 });
  for (const scheme of ['Bearer', 'DPoP']) {
    const authorization = `${scheme} ${tokens.access_token}`;
    assert.equal(
      (await send(url, { json: toolCall('greet_user'), headers: { ...headers, authorization } })).status,
      401,
    );
  }
});

test('userinfo takes a bound token only with a proof of its key', async () => {
  const client = await newClient({ resource: { enable_dpop: true } });
  const { config, tokens, using } = await withKey(client, { scope: 'openid email' });
  const ask = (options) => openid.fetchUserInfo(config, tokens.access_token, 'user-1', options);
  assert.equal((await ask(using(key))).email, 'user@example.com');
  await assert.rejects(ask(using(otherKey)), { status: 401 });
  await assert.rejects(ask(), { status: 401 });
});

test("a machine's token is bound at its resource's issuer, and the root neither offers nor binds", async () => {
  const resource = await postern.resource({ enable_dpop: true });
  const credential = await newMachine(postern, {}, resource);
  const seen = [];
  for (const issuer of [resource.issuer, postern.url]) {
    const config = await openid.discovery(new URL(issuer), credential.client_id, credential.client_secret, undefined, {
      execute: [openid.allowInsecureRequests],
    });
    const { token_type } = await openid.clientCredentialsGrant(config, {}, { DPoP: openid.getDPoPHandle(config, key) });
    seen.push([token_type, config.serverMetadata().dpop_signing_alg_values_supported?.includes('ES256')]);
  }
  assert.deepEqual(seen, [
    ['dpop', true],
    ['bearer', undefined],
  ]);
});

test('a repeated refresh that is the first to bring a proof binds the refresh token too', async () => {
  const client = await newClient({ resource: { enable_dpop: true } });
  const { config, using } = await withKey(client);
  const { refresh_token } = await client.signIn();
  assert.equal((await client.refresh(refresh_token)).body.token_type, 'Bearer');
  const repeated = await openid.refreshTokenGrant(config, refresh_token, {}, using(key));
  assert.equal((await client.refresh(repeated.refresh_token)).body.error, 'invalid_grant');
  assert.equal((await openid.refreshTokenGrant(config, repeated.refresh_token, {}, using(key))).token_type, 'dpop');
});

test('a proof is for the URL as the client spelt it, and may be neither empty nor give its key away', async () => {
  const resource = await postern.resource({ enable_dpop: true });
  const { client_id, client_secret } = await newMachine(postern, {}, resource);
  const endpoint = `${resource.issuer}/oauth/token`;
  const jwk = await exportJWK(key.publicKey);
  const proof = (htu, more) =>
    new SignJWT({ jti: randomUUID(), htm: 'POST', htu })
      .setIssuedAt()
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: { ...jwk, ...more } })
      .sign(key.privateKey);
  for (const [url, dpop, expected] of [
    [`${endpoint}/`, await proof(`${endpoint}/`), 'DPoP'],
    [endpoint, await proof(endpoint.replace(/token$/, '%74oken')), 'DPoP'],
    [`${endpoint}/`, await proof(endpoint), 'invalid_dpop_proof'],
    [endpoint, await proof(endpoint, { p: 'AQAB' }), 'invalid_dpop_proof'],
    [endpoint, '', 'invalid_dpop_proof'],
  ]) {
    const { body } = await send(url, {
      form: { grant_type: 'client_credentials', client_id, client_secret },
      headers: { dpop },
    });
    assert.equal(body.token_type ?? body.error, expected);
  }
});

test('a refresh without a proof that was already under way does not undo that binding', async () => {
  const client = await newClient({ resource: { enable_dpop: true } });
  const { config, using } = await withKey(client);
  const { refresh_token, claims } = await client.signIn();
  const next = (await client.refresh(refresh_token)).body.refresh_token;
  // HTTP cannot hold a request between its read and its write.
  const asRead = await assertGrantActive(uncached(postern.db), await loadGrant(postern.db, claims.sid));
  await openid.refreshTokenGrant(config, refresh_token, {}, using(key));
  const authority = { store: postern.server.store, refreshGrace: 30 };
  await assert.rejects(redeemRefreshToken(authority, asRead, asRead.grant.serial), /DPoP/);
  assert.equal((await client.refresh(next)).body.error, 'invalid_grant');
});
