import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { LOOPBACK, REMOTE, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function errorAtClient(client, query) {
  const { status, location } = await client.flow(query).begin();
  assert.equal(status, 303);
  assert.equal(location.origin + location.pathname, LOOPBACK);
  assert.equal(location.searchParams.get('iss'), client.resource.issuer);
  assert.equal(location.searchParams.get('state'), 'client-state');
  return location.searchParams.get('error');
}

test('the answer carries iss, and state byte for byte', async () => {
  const client = await newClient();
  const state = ' a+b &=?#%41 "<é😀>\t ';
  const { code, ...rest } = await client.flow({ state, unknown_parameter: 'x', nonce: 'without-openid' }).answer();
  assert.ok(code);
  assert.deepEqual(rest, { state, iss: client.resource.issuer });
  assert.equal((await client.flow({ state: undefined }).answer()).state, undefined);
  assert.equal((await client.flow({ state: 's'.repeat(4096) }).answer()).state.length, 4096);
  assertRefused(await client.flow({ state: 's'.repeat(4097) }).begin(), 400, 'invalid_request', /4096/);
});

test('an authorization request may be a POST', async () => {
  const flow = (await newClient()).flow();
  const { location } = await flow.agent.visit(flow.url.split('?')[0], { form: flow.query });
  assert.equal(location.origin, 'https://app.example.com');
});

test('PKCE with S256 is required of public and confidential clients', async () => {
  for (const method of ['none', 'client_secret_post']) {
    const client = await newClient({ client: { token_endpoint_auth_method: method } });
    for (const query of [
      { code_challenge: undefined, code_challenge_method: undefined },
      { code_challenge_method: 'plain' },
      { code_challenge_method: undefined },
      { code_challenge: 'short' },
    ]) {
      assert.equal(await errorAtClient(client, query), 'invalid_request');
    }
    const flow = client.flow();
    const code = await flow.code();
    assertRefused(await flow.redeem(code, { code_verifier: 'x'.repeat(43) }), 400, 'invalid_grant', /code_verifier/);
    assert.equal((await flow.redeem(code, { code_verifier: undefined })).status, 400);
    assert.equal((await flow.redeem(code)).status, 200);
  }
});

test('there is no implicit grant and no password grant', async () => {
  const client = await newClient();
  for (const response_type of ['token', 'id_token', 'code token', 'none']) {
    assert.equal(await errorAtClient(client, { response_type }), 'unsupported_response_type');
  }
  const { body } = await client.post('token', { grant_type: 'password', username: 'a', password: 'b' });
  assert.equal(body.error, 'unsupported_grant_type');
});

test('a redirect URI matches exactly, but for the port of an http loopback one', async () => {
  const redirect_uris = [
    REMOTE,
    'http://localhost/cb',
    'http://127.0.0.1:1/cb',
    'http://[::1]/cb',
    'https://localhost:8443/cb',
    'app://x/cb',
  ];
  const client = await newClient({ client: { redirect_uris } });
  for (const redirect_uri of [
    ...redirect_uris,
    'http://localhost:58135/cb',
    'http://127.0.0.1:2/cb',
    'http://[::1]:3/cb',
  ]) {
    assert.ok((await client.signIn(USER, { redirect_uri })).access_token, redirect_uri);
  }
  for (const redirect_uri of [
    ...[
      `${REMOTE}/`,
      `${REMOTE}?a=1`,
      `${REMOTE}/../callback`,
      `${REMOTE}#x`,
      REMOTE.toUpperCase(),
      REMOTE.replace('.com', '.com:444'),
    ],
    ...[
      'http://localhost:1/cb/x',
      'http://localhost:1@a.example/cb',
      'http://localhost:99999/cb',
      'https://localhost:1/cb',
      undefined,
    ],
  ]) {
    assertRefused(await client.flow({ redirect_uri }).begin(), 400, 'redirect_uri_mismatch', /this client has/);
  }
});

test('an unknown client gets a page, never a redirect', async () => {
  const client = await newClient();
  for (const client_id of ['nobody', undefined, 'admin', (await newClient()).id]) {
    assertRefused(await client.flow({ client_id }).begin(), 400, 'unknown_client');
  }
});

test("an error before the user has acted leaves for a self-registered client's site or app only by a link", async () => {
  for (const uri of [REMOTE, 'app://x/cb']) {
    const client = await newClient({ client: { redirect_uris: [uri] } });
    for (const [query, reason] of [
      [{ code_challenge: undefined }, 'pkce_required'],
      [{ response_type: 'token' }, 'invalid_request'],
      [{ response_mode: 'form_post' }, 'invalid_request'],
      [{ prompt: 'none' }, 'login_required'],
      [{ resource: 'https://other.example/' }, 'invalid_target'],
    ]) {
      const page = await client.flow(query).begin();
      assertRefused(page, 400, reason);
      assert.ok(page.text.includes(`href="${uri}?error=`), page.text);
    }
  }
});

test('a resource with no way to sign in says so, and stores nothing', async () => {
  const client = await newClient({ resource: { connection_ids: [] } });
  const counts = () => Promise.all(['flows', 'provider_records'].map((table) => postern.count(table)));
  const before = await counts();
  const flow = client.flow();
  assertRefused(await flow.begin(), 409, 'no_connection', /no way to sign in/);
  assert.deepEqual(await counts(), before);
  assert.deepEqual(flow.agent.received, []);
});

test('the resource may be left out or spelt with a slash, and the audience is as registered', async () => {
  const client = await newClient({ resource: { resource_aliases: ['https://alias.example.com'] } });
  const { id, resource_uri } = client.resource;
  for (const resource of [undefined, resource_uri, `${resource_uri}/`, 'https://alias.example.com/']) {
    const tokens = await client.signIn(USER, { resource });
    assert.deepEqual(tokens.claims.aud, [resource_uri, id]);
    assert.equal((await client.refresh(tokens.refresh_token, { resource })).status, 200);
  }
  const foreign = (await postern.resource()).resource_uri;
  assert.equal(await errorAtClient(client, { resource: foreign }), 'invalid_target');
  const flow = client.flow();
  assertRefused(await flow.redeem(await flow.code(), { resource: foreign }), 400, 'invalid_target');
});

test('a resource with no URI and no scopes works, and ignores the resource parameter', async () => {
  const resource = await postern.resource({ resource_uri: null, scopes: [] });
  const client = await TestClient.register(postern, resource);
  const tokens = await client.signIn(USER, { resource: 'http://localhost:3002/' });
  assert.deepEqual([tokens.claims.aud, tokens.claims.scopes, tokens.scope], [[resource.id], [], '']);
  assert.equal((await client.refresh(tokens.refresh_token)).status, 200);
});

test('a request is narrowed to known scopes, or given the defaults', async () => {
  const client = await newClient({ resource: { default_scopes: ['todo:read'] } });
  for (const [scope, granted] of [
    [undefined, 'todo:read'],
    ['unknown "quoted"', 'todo:read'],
    ['todo:write unknown', 'todo:write'],
    ['todo:write,todo:read', 'todo:write todo:read'],
    ['todo:write+todo:read', 'todo:write todo:read'],
  ]) {
    const tokens = await client.signIn({ ...USER, sub: `asks for ${scope}` }, { scope });
    assert.deepEqual([tokens.scope, tokens.claims.scope, tokens.claims.scopes.join(' ')], [granted, granted, granted]);
  }
});

test('openid gives an ID token for the client', async () => {
  const client = await newClient();
  const tokens = await client.signIn(
    { ...USER, given_name: 'Given' },
    { scope: 'openid offline_access email', nonce: 'n-1' },
  );
  assert.equal(tokens.scope, 'todo:read todo:write openid offline_access email');
  const keys = createRemoteJWKSet(new URL('/keys', postern.url));
  const { payload } = await jwtVerify(tokens.id_token, keys, { issuer: client.resource.issuer, audience: client.id });
  assert.deepEqual(
    [payload.sub, payload.email, payload.nonce, payload.given_name],
    ['user-1', USER.email, 'n-1', undefined],
  );
  assert.equal((await client.signIn()).id_token, undefined);
});

test("a redirect URI's own query is not rewritten", async () => {
  const uri = `${REMOTE}?flag&n=a%20b&p=/x:y~`;
  const flow = (await newClient({ client: { redirect_uris: [uri] } })).flow();
  await flow.logIn();
  assert.ok((await flow.decide()).location.href.startsWith(`${uri}&code=`));
});

test('a state that could not come back as it was sent is refused', async () => {
  const flow = (await newClient()).flow({ state: undefined });
  assertRefused(await flow.agent.visit(`${flow.url}&state=%E9%FF`), 400, 'malformed_request');
  assert.equal((await flow.agent.visit(`${flow.url}&unknown=%E9%00`)).status, 303);
});
