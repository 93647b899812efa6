import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TestClient } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { ADMIN } from '../../support/postern.js';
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

test('our compareClientSecret decides, and the placeholder is no secret', async () => {
  assert.equal((await postern.requestToken(ADMIN)).status, 200);
  assertRefused(
    await postern.requestToken({ ...ADMIN, client_secret: 'only a hash is stored' }),
    401,
    'invalid_client',
  );
});

test('our redirectUriAllowed decides, and the placeholder is no redirect URI', async () => {
  const client = await newClient({ client: { redirect_uris: ['app://x/cb'] } });
  assert.ok(await client.flow().code());
  assertRefused(await client.flow({ redirect_uri: 'https://postern.invalid/' }).begin(), 400, 'redirect_uri_mismatch');
});

test('clients that inherit from one model keep their own id, secret and redirect URIs', async () => {
  const resource = await cached.postern.resource();
  const register = (uri, token_endpoint_auth_method) =>
    TestClient.register(cached.postern, resource, { redirect_uris: [uri], token_endpoint_auth_method });
  const [first, second] = [await register('app://one/cb', 'none'), await register('app://two/cb', 'none')];
  const { refresh_token } = await first.signIn();
  assertRefused(await second.flow({ redirect_uri: 'app://one/cb' }).begin(), 400, 'redirect_uri_mismatch');
  assertRefused(await second.refresh(refresh_token), 400, 'invalid_grant');

  const [mine, yours] = [
    await newMachine(cached.postern, {}, resource),
    await newMachine(cached.postern, {}, resource),
  ];
  const ask = ({ client_id }, { client_secret } = {}) =>
    send(`${resource.issuer}/oauth/token`, {
      form: { grant_type: 'client_credentials', client_id, ...(client_secret && { client_secret }) },
    });
  for (const machine of [mine, yours]) assert.equal((await ask(machine, machine)).status, 200);
  assertRefused(await ask(yours, mine), 401, 'invalid_client');
  assertRefused(await ask(yours), 401, 'invalid_client');
  assertRefused(await ask({ client_id: 'pattern' }), 401, 'invalid_client');
});

test("the provider takes the body that we read, so our limit of 64 KiB holds and not the provider's 56", async () => {
  const padded = (size) =>
    send(`${postern.url}/oauth/token`, { form: { grant_type: 'client_credentials', ...ADMIN, pad: 'x'.repeat(size) } });
  assert.equal((await padded(63 * 1024)).status, 200);
  assertRefused(await padded(64 * 1024), 413, 'body_too_large', /64 KiB/);
});

test("none of the provider's other routes is reachable", async () => {
  const { issuer } = await postern.resource();
  for (const path of ['/jwks', '/me', '/session/end/confirm', '/request', '/auth', '/token']) {
    for (const root of [postern.url, issuer])
      assertRefused(await send(root + path, { method: 'POST' }), 404, 'not_found');
  }
});
