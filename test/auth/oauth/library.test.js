import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { test } from 'node:test';
import { TestClient } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

// These pin what src/auth/oauth/provider/undocumented.ts rests on. Each request to this server gets a new Provider.
const { postern, newClient } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' }, { providerCacheSize: 0 });
const cached = await sharedServer();

test('a Provider holds no state between the steps of a flow', async () => {
  const client = await newClient();
  const { refresh_token, access_token } = await client.signIn();
  assert.match(atob(access_token.split('.')[0]), /"alg":"ES256"/);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test("the provider's own check of PKCE refuses a malformed and a wrong verifier, and neither uses the code up", async () => {
  const flow = (await newClient()).flow();
  const code = await flow.code();
  assertRefused(await flow.redeem(code, { code_verifier: 'short' }), 400, 'invalid_request', /43 characters/);
  assertRefused(await flow.redeem(code, { code_verifier: 'x'.repeat(43) }), 400, 'invalid_grant', /code_verifier/);
  assert.equal((await flow.redeem(code)).status, 200);
});

test('the provider runs a request outside any AsyncLocalStorage', async (t) => {
  const run = t.mock.method(AsyncLocalStorage.prototype, 'run');
  await (await newClient()).signIn();
  assert.equal(run.mock.callCount(), 0);
});

test('our redirectUriAllowed decides, and the base client is no client', async () => {
  const client = await newClient({ client: { redirect_uris: ['app://x/cb'] } });
  assert.ok(await client.flow().code());
  assertRefused(await client.flow({ redirect_uri: 'https://postern.invalid/' }).begin(), 400, 'redirect_uri_mismatch');
  assertRefused(
    await client.flow({ client_id: 'base', redirect_uri: 'https://postern.invalid/' }).begin(),
    400,
    'unknown_client',
  );
});

test('clients that inherit from one model keep their own id and redirect URIs', async () => {
  const resource = await cached.postern.resource();
  const register = (uri, token_endpoint_auth_method) =>
    TestClient.register(cached.postern, resource, { redirect_uris: [uri], token_endpoint_auth_method });
  const [first, second] = [await register('app://one/cb', 'none'), await register('app://two/cb', 'none')];
  const { refresh_token } = await first.signIn();
  assertRefused(await second.flow({ redirect_uri: 'app://one/cb' }).begin(), 400, 'redirect_uri_mismatch');
  assertRefused(await second.refresh(refresh_token), 400, 'invalid_grant');
});

test("none of the provider's other routes is reachable", async () => {
  const { issuer } = await postern.resource();
  for (const path of ['/jwks', '/me', '/session/end/confirm', '/request', '/auth', '/token']) {
    for (const root of [postern.url, issuer])
      assertRefused(await send(root + path, { method: 'POST' }), 404, 'not_found');
  }
});
