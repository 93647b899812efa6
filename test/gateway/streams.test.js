import assert from 'node:assert/strict';
import { once } from 'node:events';
import http, { request as httpRequest } from 'node:http';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { Mask } from '../../dist/src/gateway/mask.js';
import { USER } from '../support/flow.js';
import {
  event,
  eventually,
  newGateway,
  nextStream,
  reasonOf,
  reply,
  request,
  SSE,
  toolCall,
} from '../support/gateway.js';
import { TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();
const STATELESS = { 'mcp-protocol-version': '2026-07-28', 'mcp-method': 'tools/call', 'mcp-name': 'slow' };

async function signedIn(t, settings, server = postern) {
  const gateway = await newGateway(t, server, settings);
  const tokens = await gateway.client.signIn();
  /** Both ends of a stream: the upstream's `source`, and the client's `response`. */
  async function stream(message, headers, signal, as = tokens) {
    const [source, response] = await Promise.all([
      nextStream(gateway.upstream),
      gateway.open(as, message, headers, signal),
    ]);
    return { source, response, closed: once(source, 'close') };
  }
  return { ...gateway, tokens, stream };
}

test('each event of a stream, comments too, arrives before the next is sent', async (t) => {
  const { source, response } = await (await signedIn(t)).stream(toolCall('slow'));
  assert.equal(response.headers.get('x-accel-buffering'), 'no');
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (const piece of [': still here\n\n', event({ method: 'notifications/progress' }), 'data: {}\r\n\r', '\n']) {
    source.write(piece);
    assert.equal((await reader.read()).value, piece);
  }
  source.end();
  assert.equal((await reader.read()).done, true);
});

test('a client that does not read holds the upstream back, and then gets every byte', async (t) => {
  const { url, tokens, upstream } = await signedIn(t);
  const asking = http.get(url, { headers: { authorization: `Bearer ${tokens.access_token}` } });
  const [source, [response]] = await Promise.all([nextStream(upstream), once(asking, 'response')]);
  const megabyte = Buffer.alloc(2 ** 20, ':\n');
  let sent = 0;
  do {
    source.write(megabyte);
    assert.ok(++sent < 100, 'the gateway keeps on reading');
  } while (await Promise.race([once(source, 'drain'), setTimeout(300)]));
  source.end();
  let received = 0;
  for await (const chunk of response) received += chunk.length;
  assert.equal(received, sent * 2 ** 20);
});

test('a disconnect cancels the upstream request from 2026-07-28 on, and not before', async (t) => {
  const { stream, calls } = await signedIn(t);
  const leaving = new AbortController();
  const older = await stream(toolCall('older'), {}, leaving.signal);
  const others = [
    await stream(toolCall('slow'), STATELESS, leaving.signal),
    await stream(undefined, {}, leaving.signal),
  ];
  leaving.abort();
  await Promise.all(others.map(({ closed }) => closed));
  assert.equal(older.source.destroyed, false);
  older.source.end(event({ id: 1, result: {} }));
  const events = await eventually(() => calls().then((all) => all.length === 2 && all));
  assert.deepEqual(
    events.map(({ tool, reason }) => [tool, reason]),
    [
      ['slow', 'call_cancelled'],
      ['older', undefined],
    ],
  );
});

test('a stream that the client can resume ends upstream when the client leaves it', async (t) => {
  const { stream, calls } = await signedIn(t);
  const { source, response, closed } = await stream(toolCall('slow'));
  source.write('id: 1\ndata: \n\n');
  const reader = response.body.getReader();
  await reader.read();
  await Promise.all([reader.cancel(), closed]);
  assert.match((await eventually(async () => (await calls())[0])).message, /by another stream/);
});

test('a caller who leaves at once, over HTTP/2 or behind a pipelined request, leaves nothing open upstream', async (t) => {
  const { url, tokens, upstream } = await signedIn(t);
  const [{ pathname, port }, authorization, open] = [new URL(url), `Bearer ${tokens.access_token}`, new Set()];
  upstream.answer = (res) =>
    open.add(res.once('close', () => open.delete(res))) && res.writeHead(200, SSE).flushHeaders();
  const session = http2.connect(postern.localUrl);
  await once(session, 'connect');
  for (let count = 0; count < 10; count++) session.request({ ':path': pathname, authorization }).close();
  session.close();
  const socket = connect(port, '127.0.0.1').resume();
  socket.write(
    `GET ${pathname} HTTP/1.1\r\nHost: a\r\nAuthorization: ${authorization}\r\nUser-Agent: pipe\r\n\r\n`.repeat(5),
  );
  await eventually(() => upstream.seen.filter(({ headers }) => headers['user-agent'] === 'pipe').length === 5);
  socket.destroy();
  await eventually(() => open.size === 0);
});

test('a user can hold only so many calls open', async (t) => {
  const { url, tokens, upstream, post, client } = await signedIn(t, { forward: 'none' });
  upstream.answer = (res, seen) => (seen.method === 'GET' ? res.writeHead(200, SSE).flushHeaders() : reply(res, seen));
  const sessions = Array.from({ length: 5 }, () => http2.connect(postern.localUrl));
  const headers = { ':path': new URL(url).pathname, authorization: `Bearer ${tokens.access_token}` };
  for (const session of sessions)
    await Promise.all(Array.from({ length: 100 }, () => once(session.request(headers), 'response')));
  assert.deepEqual(reasonOf(await post(tokens)), [429, 'rate_limited']);
  assert.equal((await post(await client.signIn({ ...USER, sub: 'other' }))).status, 200);
  for (const session of sessions) session.destroy();
  await eventually(async () => (await post(tokens)).status === 200);
});

test('a stream that breaks or falls silent ends with an error for its request, and one that only listens may be silent', async (t) => {
  const { stream } = await signedIn(t, { timeout: 1 });
  const listening = [await stream(), await stream(request('subscriptions/listen'))];
  const [silent, broken] = [await stream(toolCall('a', {}, 5)), await stream(toolCall('b', {}, 6))];
  broken.source.destroy();
  assert.match(await broken.response.text(), /data: {"jsonrpc":"2.0","id":6,"error".*upstream_unavailable/);
  assert.match(await silent.response.text(), /data: {"jsonrpc":"2.0","id":5,"error".*upstream_timeout/);
  for (const { source, response } of listening) {
    source.end(': bye\n\n');
    assert.equal(await response.text(), ': bye\n\n');
  }
});

test('a question to the client is no silence, and a stream that can be resumed gets an error unless it was only silent', async (t) => {
  const { stream, calls } = await signedIn(t, { timeout: 1 });
  const [asking, silent, broken] = [
    await stream(toolCall('asking')),
    await stream(toolCall('silent')),
    await stream(toolCall('broken')),
  ];
  asking.source.write(event({ id: 0, method: 'elicitation/create' }));
  for (const { source } of [silent, broken]) source.write('id: 1\ndata: \n\n');
  assert.doesNotMatch(await setTimeout(100).then(() => broken.source.destroy() && silent.response.text()), /error/);
  assert.match(await broken.response.text(), /^id: 1.*upstream_unavailable/s);
  asking.source.end(event({ id: 1, result: {} }));
  assert.match(await asking.response.text(), /"result"/);
  assert.deepEqual(
    (await calls()).map(({ reason }) => reason),
    ['upstream_unavailable', undefined, undefined],
  );
});

test('a call that is cancelled by a notification in its session is recorded as that', async (t) => {
  const { stream, post, tokens, upstream, calls } = await signedIn(t);
  upstream.answer = (res, seen) => reply(res, seen, { 'mcp-session-id': `session-${upstream.seen.length}` });
  const session = async () => ({
    'mcp-session-id': (await post(tokens, request('initialize'))).headers.get('mcp-session-id'),
  });
  const [own, other] = [await session(), await session()];
  await stream(toolCall('cancelled'), own);
  await stream(toolCall('kept'), other);
  await post(tokens, { jsonrpc: '2.0', method: 'notifications/cancelled', params: { requestId: 1 } }, own);
  assert.deepEqual(
    (await calls()).map(({ tool, reason }) => [tool, reason]),
    [['cancelled', 'call_cancelled']],
  );
});

test('a listening stream ends with its token, and a running tool does not', async (t) => {
  const { stream } = await signedIn(t, { resource: { access_token_expiry: 2 } });
  const [tool, listening] = [await stream(toolCall('slow')), await stream()];
  await listening.closed;
  tool.source.end(event({ id: 1, result: {} }));
  assert.match(await tool.response.text(), /"result"/);
});

const ENDINGS = {
  async 'a revoked consent'({ client }) {
    const [{ id }] = (await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents;
    await postern.must('DELETE', `/user_consents/${id}`);
  },
  async 'a user who is disabled on another node'({ resource }, t) {
    const [{ id }] = (await postern.must('GET', `/users?connection_id=${resource.connection.id}&sub=${USER.sub}`))
      .users;
    await (await postern.secondNode(t)).must('PATCH', `/users/${id}`, { disabled: true });
  },
  'a token that its client revoked': ({ client, tokens }) => client.post('revoke', { token: tokens.refresh_token }),
};

for (const [name, end] of Object.entries(ENDINGS)) {
  test(`${name} is refused at the next call, and its open streams close while another user's stay`, async (t) => {
    const gateway = await signedIn(t);
    const { stream, post, tokens, client } = gateway;
    const other = await stream(undefined, {}, undefined, await client.signIn({ ...USER, sub: 'other' }));
    const [listening, tool] = [await stream(), await stream(toolCall('slow'))];
    // So that they have been judged once while all was well.
    await gateway.change({});

    await end(gateway, t);
    assert.equal(reasonOf(await post(tokens))[0], 401);
    await Promise.all([listening.closed, tool.closed, listening.response.text()]);
    assert.match(await tool.response.text(), /"id":1,"error"/);
    other.source.end(': bye\n\n');
    assert.equal(await other.response.text(), ': bye\n\n');
  });
}

test('a body that is held back until after a revocation is not forwarded', async (t) => {
  const { url, tokens, client, upstream } = await signedIn(t);
  const asking = http.request(url, {
    method: 'POST',
    headers: { authorization: `Bearer ${tokens.access_token}`, 'content-type': 'application/json' },
  });
  asking.write(' ');
  await setTimeout(300);
  await client.post('revoke', { token: tokens.refresh_token });
  const [response] = await once(asking.end(JSON.stringify(toolCall('late'))), 'response');
  assert.deepEqual([response.resume().statusCode, upstream.seen], [401, []]);
});

test('at shutdown, listening streams end, a running tool may finish, and one that takes too long is told why it ends', async (t) => {
  const server = await TestPostern.start();
  const { stream } = await signedIn(t, {}, server);
  const [listening, tool] = [await stream(), await stream(toolCall('slow'))];
  const endless = await stream(toolCall('endless'));
  const timers = t.mock.method(globalThis, 'setTimeout');
  const closing = server.close();
  assert.equal(await listening.response.text(), '');
  tool.source.end(event({ id: 1, result: {} }));
  assert.match(await tool.response.text(), /"result"/);
  timers.mock.calls.find(({ arguments: [, delay] }) => delay === 9000).arguments[0]();
  assert.match(await endless.response.text(), /shutting down/);
  await closing;
});

test('a token is masked however the answer is cut, and nothing else changes', () => {
  const token = 'abab/abac+1';
  const piece = fc.constantFrom(token, 'abab', 'é', 'a', '\n\n');
  const property = fc.property(fc.array(piece), fc.integer({ min: 1, max: 20 }), (pieces, size) => {
    const [mask, bytes, out] = [new Mask(), Buffer.from(pieces.join('')), []];
    mask.add(token);
    for (let at = 0; at < bytes.length; at += size) out.push(mask.chunk(bytes.subarray(at, at + size)));
    assert.equal(
      String(Buffer.concat([...out, mask.chunk(Buffer.alloc(0), true)])),
      pieces.join('').replaceAll(token, '[hidden]'),
    );
  });
  fc.assert(property, { seed: 6, numRuns: 300 });
});

test("a call's body is let go once it is sent, though its answer streams on", async (t) => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { client, url, upstream } = await newGateway(t, postern);
  const headers = {
    authorization: `Bearer ${(await client.signIn()).access_token}`,
    'content-type': 'application/json',
  };
  const body = Buffer.from(JSON.stringify(toolCall('any', { text: 'x'.repeat(8_000_000) })));
  function held() {
    collect();
    return process.memoryUsage().arrayBuffers;
  }
  const before = held();
  const calls = [];
  for (let count = 0; count < 6; count++) {
    const opening = nextStream(upstream);
    calls.push(await once(httpRequest(url, { method: 'POST', headers }).end(body), 'response'), await opening);
  }
  await eventually(() => held() - before < 2 * body.length);
  for (const call of calls.flat()) call.on('error', () => undefined).destroy();
});

test('a whole answer reaches a slow caller, though the upstream has closed its connection by then', async (t) => {
  const { client, upstream, open } = await newGateway(t, postern);
  const tokens = await client.signIn();
  for (const size of [60_000, 100_000, 20_000_000]) {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, result: { text: 'x'.repeat(size) } });
    const framings = [
      `Content-Length: ${body.length}\r\n\r\n${body}`,
      `Transfer-Encoding: chunked\r\n\r\n${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n`,
      `Connection: close\r\n\r\n${body}`,
    ];
    for (const framing of framings) {
      upstream.answer = (res) => res.socket.end(`HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n${framing}`);
      const answer = await open(tokens, toolCall('any'));
      await setTimeout(50);
      assert.equal((await answer.text()).length, body.length, framing.slice(0, 20));
    }
  }
});

test('an early hint is skipped, and an unasked 100 Continue is named as the cause', async (t) => {
  const { client, upstream, post, calls } = await newGateway(t, postern);
  const tokens = await client.signIn();
  for (const [status, expected] of [
    [103, 200],
    [100, 502],
  ]) {
    upstream.answer = (res, seen) => res.socket.write(`HTTP/1.1 ${status} Wait\r\n\r\n`, () => reply(res, seen));
    assert.equal((await post(tokens)).status, expected);
  }
  assert.match((await calls()).at(-1).hint, /100 Continue/);
});
