import assert from 'node:assert/strict';
import { test } from 'node:test';
import { callerAddress } from '../../dist/src/platform/http/addresses.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { LOOPBACK, TestClient } from '../support/flow.js';
import { newGateway } from '../support/gateway.js';
import { assertRefused, basic, send } from '../support/http.js';
import { ADMIN, TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { PROTOCOLS, wireCaller } from '../support/wire.js';

const { postern } = await sharedServer({ POSTERN_REQUESTS_PER_MINUTE: '8', POSTERN_TRUST_PROXY: '127.0.0.1' });

const JSON_BODY = { 'content-type': 'application/json' };
const nested = (levels) => `${'{"a":'.repeat(levels)}1${'}'.repeat(levels)}`;

for (const [index, protocol] of PROTOCOLS.entries()) {
  const from = (host) => ({ 'x-forwarded-for': `192.0.${index}.${host}` });

  test(`${protocol}: registrations and authorization requests are limited per address`, async (t) => {
    const { issuer } = await postern.resource();
    const { call } = wireCaller(t, postern, protocol);
    for (const [method, endpoint, body] of [
      ['POST', 'register', JSON.stringify({ redirect_uris: [LOOPBACK] })],
      ['GET', 'authorize'],
    ]) {
      const ask = (host) => call(method, `${issuer}/oauth/${endpoint}`, from(host), body);
      for (let count = 0; count < 8; count++) assert.notEqual((await ask(1)).status, 429);
      const refused = await ask(1);
      assertRefused(refused, 429, 'rate_limited', /limit of 8/);
      assert.equal(refused.body?.error, body && 'temporarily_unavailable');
      assert.ok(Number(refused.headers['retry-after']) > 0);
      assert.notEqual((await ask(2)).status, 429);
    }
  });

  test(`${protocol}: the right secret is never refused for others' failures`, async (t) => {
    const { call } = wireCaller(t, postern, protocol);
    const ask = (client_secret) =>
      call(
        'POST',
        '/oauth/token',
        { ...from(3), ...JSON_BODY },
        JSON.stringify({ ...ADMIN, client_secret, grant_type: 'client_credentials' }),
      );
    for (let count = 0; count < 60; count++) assert.equal((await ask('wrong')).status, 401);
    const { status, body, headers } = await ask('wrong');
    assert.deepEqual([status, body.error, Number(headers['retry-after']) > 0], [429, 'temporarily_unavailable', true]);
    assert.equal((await ask(ADMIN.client_secret)).status, 200);
  });

  test(`${protocol}: a body past its limit is refused before it ends, and at once if its length is declared`, async (t) => {
    const { url, client } = await newGateway(t, postern);
    const bearer = (token) => ({ ...JSON_BODY, authorization: `Bearer ${token}` });
    const { begin } = wireCaller(t, postern, protocol);
    for (const [path, headers, limit, name] of [
      ['/oauth/token', JSON_BODY, 2 ** 16, '64 KiB'],
      ['/api/v1/organizations', bearer(await postern.tokenOf(ADMIN)), 2 ** 16, '64 KiB'],
      ['/api/v1/config:apply', bearer(await postern.tokenOf(ADMIN)), 2 ** 24, '16 MiB'],
      ['/sso/v1/connections/any/acs', { 'content-type': 'application/x-www-form-urlencoded' }, 2 ** 20, '1 MiB'],
      [url, bearer((await client.signIn()).access_token), 2 ** 24, '16 MiB'],
    ]) {
      for (const [declared, sent] of [
        [{}, limit + 1],
        [{ 'content-length': 2 ** 32 + 1 }, 1],
      ]) {
        const { stream, answer } = begin('POST', path, { ...headers, ...declared });
        stream.write(Buffer.alloc(sent, ' '));
        const { status, text } = await answer;
        stream.destroy();
        assert.deepEqual([status, text.includes(`limit of ${name}`)], [413, true], text);
      }
    }
  });

  test(`${protocol}: JSON may be 32 levels deep, and 256 through the gateway`, async (t) => {
    const { url, client } = await newGateway(t, postern);
    const { call } = wireCaller(t, postern, protocol);
    const ask = (levels) =>
      call('POST', '/oauth/introspect', { ...JSON_BODY, ...basic(ADMIN) }, `{"token":"x","b":${nested(levels - 1)}}`);
    assert.doesNotMatch((await ask(32)).text, /levels/);
    assertRefused(await ask(33), 400, 'malformed_request', /32 levels/);
    const headers = { ...JSON_BODY, authorization: `Bearer ${(await client.signIn()).access_token}` };
    const pass = (levels) =>
      call('POST', url, headers, `{"jsonrpc":"2.0","id":1,"method":"ping","params":${nested(levels - 1)}}`);
    assert.equal((await pass(256)).status, 200);
    assert.match((await pass(257)).text, /256 levels/);
  });

  test(`${protocol}: state, redirect URIs and scopes have their limits`, async (t) => {
    const resource = await postern.resource();
    const { call } = wireCaller(t, postern, protocol);
    const many = (count, prefix) => Array.from({ length: count }, (_, serial) => prefix + serial);
    const admin = { authorization: `Bearer ${await postern.tokenOf(ADMIN)}` };
    const create = (fields) =>
      call('POST', `/api/v1/resources/${resource.id}/clients`, admin, JSON.stringify({ name: 'N', ...fields }));
    const register = (count, host) =>
      call(
        'POST',
        `${resource.issuer}/oauth/register`,
        from(host),
        JSON.stringify({ redirect_uris: many(count, LOOPBACK) }),
      );
    assertRefused(await register(51, 4), 400, 'invalid_redirect_uri', /50/);
    assertRefused(await create({ redirect_uris: many(51, LOOPBACK) }), 400, 'invalid_argument', /50/);
    assertRefused(await create({ scopes: many(201, 's') }), 400, 'invalid_argument', /200/);
    const client = TestClient.known(postern, resource, (await register(50, 4)).body);
    const authorize = (length) => call('GET', client.flow({ state: 's'.repeat(length) }).url, from(4));
    assert.equal((await authorize(4096)).status, 303);
    assertRefused(await authorize(4097), 400, 'invalid_request', /4096/);
  });
}

test('a proxy that is not trusted is warned of once', async (t) => {
  const untrusting = await TestPostern.start();
  t.after(() => untrusting.close());
  for (const address of ['192.0.2.1', '192.0.2.2'])
    await send(`${untrusting.url}/oauth/authorize`, { headers: { 'x-forwarded-for': address } });
  assert.equal(untrusting.logs.filter((line) => line.includes('POSTERN_TRUST_PROXY')).length, 1);
});

test("the caller's address is the nearest hop that is not a trusted proxy", () => {
  const { trustProxy } = readSettings({ POSTERN_TRUST_PROXY: '10.0.0.0/8, ::1' });
  for (const [peer, forwarded, expected] of [
    ['192.0.2.1', '198.51.100.1', '192.0.2.1'],
    ['10.0.0.1', '203.0.113.9, 198.51.100.1, 10.0.0.2', '198.51.100.1'],
    ['::ffff:10.0.0.1', '198.51.100.1:443', '198.51.100.1'],
    ['::1', '[2001:db8:1:2:3:4:5:6]:443', '2001:db8:1:2::/64'],
    ['10.0.0.1', '198.51.100.1, nonsense', '10.0.0.1'],
  ]) {
    assert.equal(callerAddress(peer, forwarded, trustProxy), expected);
  }
});
