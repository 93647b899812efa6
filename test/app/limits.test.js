import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readSettings } from '../../dist/src/app/settings.js';
import { callerAddress } from '../../dist/src/http/limits.js';
import { LOOPBACK } from '../support/flow.js';
import { assertRefused, send } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer({ POSTERN_REQUESTS_PER_MINUTE: '2', POSTERN_TRUST_PROXY: '127.0.0.1' });

test('registrations and authorization requests are limited per address', async () => {
  const { issuer } = await postern.resource();
  for (const [endpoint, options] of [
    ['register', { json: { redirect_uris: [LOOPBACK] } }],
    ['authorize', {}],
  ]) {
    const from = (address) =>
      send(`${issuer}/oauth/${endpoint}`, { ...options, headers: { 'x-forwarded-for': address } });
    for (let count = 0; count < 2; count++) assert.notEqual((await from('192.0.2.1')).status, 429);
    const refused = await from('192.0.2.1');
    assertRefused(refused, 429, 'rate_limited', /limit of 2/);
    assert.ok(Number(refused.headers.get('retry-after')) > 0);
    assert.notEqual((await from('192.0.2.2')).status, 429);
  }
});

test("the right secret is never refused for others' failures", async () => {
  const wrong = { ...ADMIN, client_secret: 'wrong' };
  for (let count = 0; count < 60; count++) assert.equal((await postern.requestToken(wrong)).status, 401);
  const { status, body } = await postern.requestToken(wrong);
  assert.deepEqual([status, body.error], [429, 'temporarily_unavailable']);
  assert.equal((await postern.requestToken(ADMIN)).status, 200);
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
