import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { browserTest } from '../support/chromium.js';
import { TestClient } from '../support/flow.js';
import { serve } from '../support/http.js';
import { ADMIN, TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { localhostCertificate } from '../support/tls.js';
import { closing, frame, openSocket, PREFACE } from '../support/wire.js';

const { postern } = await sharedServer();
const open = (options) => openSocket(postern, options);

const [SETTINGS, GOAWAY] = [frame(4), frame(7, Array(8).fill(0))];

async function trickle(socket, ...pieces) {
  for (const piece of pieces) {
    socket.write(piece);
    await setTimeout(20);
  }
  return socket;
}

test('the protocol is told from first bytes that arrive in pieces', async () => {
  const first = await trickle(open(), 'P', 'OST /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n');
  assert.match(await text(first), /^HTTP\/1.1 405/);
  const second = await trickle(open(), PREFACE.subarray(0, 5), PREFACE.subarray(5), SETTINGS);
  const [answer] = await once(second, 'data');
  second.destroy();
  assert.equal(answer[3], SETTINGS[3]);
});

test('an HTTP/2 peer that says goodbye and stays does not keep its socket', { timeout: 8000 }, async () => {
  const socket = await trickle(open({ allowHalfOpen: true }), PREFACE, SETTINGS, GOAWAY);
  // Only a write shows a half-open socket that the other end has gone.
  const poking = setInterval(() => socket.write('x'), 100);
  await closing(socket);
  clearInterval(poking);
  assert.ok(socket.destroyed);
});

test('over HTTP/2, an odd method is 405, many cookies are fine, and a reset body runs nothing', async (t) => {
  const session = http2.connect(postern.url);
  t.after(() => session.close());
  const statusOf = async (headers) => (await once(session.request(headers).end().resume(), 'response'))[0][':status'];
  assert.equal(await statusOf({ ':method': 'post', ':path': '/oauth/token' }), 405);
  assert.equal(
    await statusOf({ ':path': '/healthz', cookie: Array.from({ length: 180 }, (_, index) => `c${index}=1`) }),
    200,
  );

  const authorization = `Bearer ${await postern.tokenOf(ADMIN)}`;
  const abort = new AbortController();
  const stream = session.request(
    { ':method': 'POST', ':path': '/api/v1/organizations', authorization },
    { signal: abort.signal },
  );
  await trickle(
    stream.on('error', () => undefined),
    '{"display_name": "Half sent"}',
  );
  abort.abort();
  await statusOf({ ':path': '/healthz' });
  assert.equal((await postern.must('GET', '/organizations')).total_size, 0);
});

browserTest('a browser signs in over TLS and HTTP/2', async (t, newPage) => {
  const { cert, key } = localhostCertificate();
  const secure = await TestPostern.start({ POSTERN_TLS_CERT: cert, POSTERN_TLS_KEY: key });
  // This process does not trust the certificate, so it calls the same database in cleartext.
  const plain = await secure.secondNode(t);
  t.after(() => secure.close());
  const site = await serve(t, async (req, res) => {
    if (!req.url.startsWith('/login')) return res.end('Back at the client');
    flow.readLoginUrl(new URL(req.url, site));
    await flow.postUser();
    res.writeHead(303, { location: flow.redirectTo }).end();
  });
  const resource = await plain.resource({}, { login_url: `${site}/login` });
  const flow = (await TestClient.register(plain, resource, { redirect_uris: [`${site}/callback`] })).flow();

  const page = await newPage({ ignoreHTTPSErrors: true });
  await page.goto(flow.url);
  assert.equal(await page.evaluate(() => performance.getEntriesByType('navigation')[0].nextHopProtocol), 'h2');
  await page.getByRole('button', { name: 'Allow' }).click();
  await page.waitForURL(`${site}/callback?*`);
  assert.equal((await flow.redeem(new URL(page.url()).searchParams.get('code'))).status, 200);
});
