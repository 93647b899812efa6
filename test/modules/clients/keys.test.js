import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isPublicAddress } from '../../../dist/src/platform/outbound/guarded-fetch.js';
import { assertRefused, send, serve } from '../../support/http.js';
import { newKey, newMachine } from '../../support/machines.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';
import { serveHttps } from '../../support/tls.js';

const { postern } = await sharedServer();
const tokenWith = async (key, { client_id }, server = postern) =>
  send(`${server.url}/oauth/token`, { form: await key.proof(client_id, server.url) });

test('a client with keys gets no secret, and can move between secrets and keys without downtime', async () => {
  const key = await newKey();
  const keyed = await newMachine(postern, { jwks: { keys: [key.jwk] } });
  assert.deepEqual([keyed.client_secret, keyed.client.secrets], [undefined, []]);
  assert.equal((await tokenWith(key, keyed)).status, 200);
  assertRefused(await tokenWith(await newKey(), keyed), 401, 'invalid_client');
  assertRefused(await postern.requestToken({ ...keyed, client_secret: 'any secret at all' }), 401, 'invalid_client');
  assertRefused(await postern.api('PATCH', keyed.route, { jwks: null }), 400, 'invalid_argument', /add a secret first/);

  const moving = await newMachine(postern);
  assertRefused(await tokenWith(key, moving), 401, 'invalid_client');
  await postern.must('PATCH', moving.route, { jwks: { keys: [key.jwk] } });
  assert.deepEqual([(await tokenWith(key, moving)).status, (await postern.requestToken(moving)).status], [200, 200]);
  await postern.must('DELETE', `${moving.route}/secrets/${moving.client.secrets[0].id}`);
  assert.deepEqual([(await tokenWith(key, moving)).status, (await postern.requestToken(moving)).status], [200, 401]);
});

test('an assertion is for one audience, and works once even if it names two issuers', async () => {
  const [key, resource] = [await newKey(), await postern.resource()];
  const { client_id } = await newMachine(postern, { jwks: { keys: [key.jwk] } }, resource);
  const post = (issuer, form) => send(`${issuer}/oauth/token`, { form });
  assertRefused(await post(postern.url, await key.proof(client_id, 'https://other.example')), 401, 'invalid_client');
  assert.equal((await post(postern.url, await key.proof(client_id, `${postern.url}/oauth/token`))).status, 200);
  const shared = await post(postern.url, await key.proof(client_id, [postern.url, `${postern.url}0`]));
  assertRefused(shared, 401, 'invalid_client', /names another server/);
  const both = await key.proof(client_id, [postern.url, resource.issuer]);
  assert.deepEqual([(await post(resource.issuer, both)).status, (await post(postern.url, both)).status], [200, 401]);
});

test("an admin's jwks_uri is cached, and fetched again for a new key or after five minutes", async (t) => {
  const advance = mockClock(t);
  const [first, second] = [await newKey('1'), await newKey('2')];
  let [keys, fetches] = [[first.jwk], 0];
  const site = await serve(t, (_req, res) => {
    fetches++;
    res.end(JSON.stringify({ keys }));
  });
  const machine = await newMachine(postern, { jwks_uri: `${site}/keys` });
  const statuses = async (...all) =>
    (await Promise.all(all.map((key) => tokenWith(key, machine)))).map(({ status }) => status);
  assert.deepEqual([await statuses(first, first, second, second), fetches], [[200, 200, 401, 401], 1]);

  keys = [first.jwk, second.jwk];
  advance(6);
  assert.deepEqual([await statuses(second, first), fetches], [[200, 200], 2]);
  keys = [second.jwk];
  advance(301);
  assert.deepEqual(await statuses(first, second), [401, 200]);
});

test('a made-up key id does not take the cached keys away while the jwks_uri is down', async (t) => {
  const advance = mockClock(t);
  const key = await newKey('real');
  let isDown = false;
  const site = await serve(t, (_req, res) =>
    res.writeHead(isDown ? 503 : 200).end(JSON.stringify({ keys: [key.jwk] })),
  );
  const machine = await newMachine(postern, { jwks_uri: site });
  await tokenWith(key, machine);
  isDown = true;
  advance(6);
  assertRefused(await tokenWith(await newKey('made-up'), machine), 401, 'jwks_unavailable');
  assert.equal((await tokenWith(key, machine)).status, 200);
});

test('a redirect is not followed, and an answer that is too large, too slow or no key set is refused', async (t) => {
  const key = await newKey();
  const set = JSON.stringify({ keys: [key.jwk] });
  const answers = {
    '/keys': (res) => res.end(set),
    '/moved': (res) => res.writeHead(302, { location: '/keys' }).end(),
    '/large': (res) => res.end(set + ' '.repeat(70_000)),
    '/slow': (res) => res.write(' '),
    '/upgrade': (res) => res.socket.write('HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n'),
    '/page': (res) => res.end('<html>'),
  };
  const site = await serve(t, (req, res) => answers[req.url](res));
  const check = async (path) => {
    const { reason } = await tokenWith(key, await newMachine(postern, { jwks_uri: site + path }));
    assert.equal(reason, path === '/keys' ? undefined : 'jwks_unavailable', path);
  };
  await Promise.all(Object.keys(answers).map(check));
});

test("anyone else's jwks_uri is never connected to at a private address, unless the operator allows the host", async (t) => {
  const key = await newKey();
  const site = await serveHttps(t, (_req, res) => res.end(JSON.stringify({ keys: [key.jwk] })));
  const { port } = site;

  async function tokenThrough(server, jwks_uri) {
    const machine = await newMachine(server);
    const patched = await server.api(
      'PATCH',
      machine.route,
      { jwks_uri },
      await server.tokenOf(await server.credential('postern:clients')),
    );
    return patched.status === 200 ? tokenWith(key, machine, server) : patched;
  }
  assertRefused(await tokenThrough(postern, `http://localhost:${port}/`), 400, 'invalid_argument', /https/);
  for (const host of ['localhost', '127.0.0.1', '2130706433', '[::ffff:127.0.0.1]']) {
    assertRefused(await tokenThrough(postern, `https://${host}:${port}/`), 401, 'jwks_unavailable');
    assert.match(postern.logs.at(-1), /not a public address/);
  }
  assert.equal(site.connections, 0);

  const { postern: allowing } = await sharedServer({ POSTERN_FETCH_ALLOW_HOSTS: 'localhost' });
  assertRefused(await tokenThrough(allowing, `https://localhost:${port}/`), 401, 'jwks_unavailable');
  assert.match(allowing.logs.at(-1), /self.signed certificate/);
  assert.equal(site.connections, 1);
});

test('only global unicast addresses are public', () => {
  const ipv4 =
    '0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.1.1 172.16.0.1 192.168.0.1 192.0.2.1 198.18.0.1 224.0.0.1 255.255.255.255';
  const ipv6 =
    ':: ::1 ::ffff:10.0.0.1 ::a00:1 64:ff9b::a00:1 2002:a00:1:: 2001::1 2001:db8::1 fc00::1 fe80::1 fec0::1 ff02::1';
  assert.deepEqual(`${ipv4} ${ipv6} nonsense`.split(' ').filter(isPublicAddress), []);
  for (const address of ['93.184.216.34', '172.32.0.1', '2606:2800:220:1::1'])
    assert.ok(isPublicAddress(address), address);
});
