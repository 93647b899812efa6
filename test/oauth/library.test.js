import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertRefused, send } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

// These pin what src/oauth/provider/undocumented.ts rests on. Each request here gets a new Provider.
const { postern, newClient } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' }, { providerCacheSize: 0 });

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
