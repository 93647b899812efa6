import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeProtectedHeader } from 'jose';
import { REMOTE, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { slowDatabase } from '../../support/races.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

test("an access token has the contract's claims and the resource's lifetime", async () => {
  const client = await newClient({ resource: { access_token_expiry: 900 } });
  const user = {
    ...USER,
    email_verified: true,
    given_name: 'Given',
    family_name: 'Family',
    roles: ['editor'],
    groups: ['staff'],
    custom_attributes: { plan: 'pro', sub: 'not the subject' },
    organization_external_id: 'acme',
  };
  const { access_token, claims, token_type, expires_in } = await client.signIn(user, { scope: 'todo:read' });
  const { iat, jti, sid, oid, ...rest } = claims;
  assert.deepEqual([token_type, expires_in], ['Bearer', 900]);
  assert.deepEqual(Object.keys(decodeProtectedHeader(access_token)).sort(), ['alg', 'kid', 'typ']);
  assert.equal(decodeProtectedHeader(access_token).typ, 'at+jwt');
  assert.match([jti, sid, oid].join(), /^tkn_\w+,grt_\w+,org_\w+$/);
  assert.deepEqual(rest, {
    iss: client.resource.issuer,
    sub: 'user-1',
    aud: [client.resource.resource_uri, client.resource.id],
    client_id: client.id,
    nbf: iat - 30,
    exp: iat + 900,
    scope: 'todo:read',
    scopes: ['todo:read'],
    external_oid: 'acme',
    email: USER.email,
    email_verified: true,
    name: 'Given Family',
    roles: ['editor'],
    groups: ['staff'],
    custom_claims: user.custom_attributes,
  });
});

test('token_issuer "root" changes iss', async () => {
  const { claims } = await (await newClient({ resource: { token_issuer: 'root' } })).signIn();
  assert.equal(claims.iss, postern.url);
});

test('of 20 parallel redemptions on two servers, one succeeds', async (t) => {
  const second = await postern.secondNode(t);
  const client = await newClient();
  const flow = client.flow();
  const code = await flow.code();
  for (const server of [postern, second]) slowDatabase(t, server);
  const issuers = [client.resource.issuer, second.local(client.resource.issuer)];
  const answers = await Promise.all(
    Array.from({ length: 20 }, (_, index) => flow.redeem(code, {}, issuers[index % 2])),
  );
  assert.deepEqual(answers.map(({ body }) => body.error ?? 'ok').sort(), [...Array(19).fill('invalid_grant'), 'ok']);
});

test('a replayed code revokes what it gave, also after it has expired', async (t) => {
  const advance = mockClock(t);
  for (const wait of [0, 1000]) {
    const client = await newClient();
    const flow = client.flow();
    const code = await flow.code();
    const { body } = await flow.redeem(code);
    advance(wait);
    assert.equal((await postern.introspect(body.access_token)).active, true);
    assertRefused(await flow.redeem(code), 400, 'code_reused');
    assertRefused(await client.refresh(body.refresh_token), 400, 'invalid_grant');
    assert.equal((await postern.introspect(body.access_token)).active, false);
  }
});

test('a code expires after five minutes', async (t) => {
  const advance = mockClock(t);
  const flow = (await newClient()).flow();
  const code = await flow.code();
  advance(301);
  assertRefused(await flow.redeem(code), 400, 'invalid_grant', /expired/);
});

test('a code is bound to its client and its redirect URI, and a refusal does not use it up', async () => {
  const client = await newClient();
  const sibling = await TestClient.register(postern, client.resource);
  const flow = client.flow();
  const code = await flow.code();
  assertRefused(await flow.redeem(code, { client_id: sibling.id }), 400, 'invalid_grant', /another client/);
  assertRefused(await flow.redeem(code, { redirect_uri: REMOTE }), 400, 'invalid_grant', /redirect_uri/);
  assert.equal((await flow.redeem(code)).status, 200);
});

test('a client, a code and a refresh token are nothing at another issuer', async () => {
  const [client, other] = [await newClient(), await newClient()];
  const flow = client.flow();
  const code = await flow.code();
  const { refresh_token } = await client.signIn();
  for (const issuer of [other.resource.issuer, postern.url]) {
    assertRefused(await flow.redeem(code, {}, issuer), 401, 'invalid_client');
    assertRefused(await client.refresh(refresh_token, {}, issuer), 401, 'invalid_client');
  }
  assertRefused(
    await flow.redeem(code, { client_id: other.id }, other.resource.issuer),
    400,
    'invalid_grant',
    /unknown/,
  );
  assertRefused(await other.refresh(refresh_token), 400, 'invalid_grant', /unknown/);
  assert.equal((await flow.redeem(code)).status, 200);
});
