import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { BodyMemory } from '../../dist/src/platform/http/body-memory.js';
import { event, eventually, newGateway, nextStream, reasonOf, reply, SSE, toolCall } from '../support/gateway.js';
import { assertRefused } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { metric, PROTOCOLS, wireCaller } from '../support/wire.js';

const KIB = 1024;
const { postern } = await sharedServer({
  POSTERN_BODY_MEMORY: '1',
  POSTERN_MAX_STREAMS: '10',
  POSTERN_TRUST_PROXY: '127.0.0.1',
  POSTERN_METRICS_PORT: '0',
});
const held = () => metric(postern, 'postern_body_memory_bytes');
const reservation = (bytes) => eventually(async () => (await held()) === bytes);
const from = (host) => ({ 'x-forwarded-for': `192.0.2.${host}`, 'content-type': 'application/x-www-form-urlencoded' });
const TOKEN_REQUEST = String(new URLSearchParams({ ...ADMIN, grant_type: 'client_credentials' }));
const ACS = '/sso/v1/connections/any/acs';

for (const protocol of PROTOCOLS) {
  /** Sends all of a body but its last byte. */
  function holder(t) {
    const { begin, call } = wireCaller(t, postern, protocol);
    const streams = [];
    function hold(host, path, size) {
      const { stream, answer } = begin('POST', path, { ...from(host), 'content-length': size });
      streams.push(stream);
      stream.write(Buffer.alloc(size - 1, 'a'));
      return answer;
    }
    async function letGo() {
      for (const stream of streams) stream.destroy();
      await reservation(0);
    }
    const fill = async (host, path, size) => {
      const before = await held();
      hold(host, path, size);
      await eventually(async () => (await held()) >= before + size - 1);
    };
    return { hold, fill, letGo, call };
  }

  test(`${protocol}: large bodies are shed at the cap, and starve no OAuth request`, async (t) => {
    const { hold, fill, letGo, call } = holder(t);
    await fill(1, ACS, 500 * KIB);
    assertRefused(await hold(1, ACS, 200 * KIB), 503, 'overloaded', /memory for request bodies/);
    await fill(2, ACS, 200 * KIB);
    const shed = await hold(3, ACS, 200 * KIB);
    assert.deepEqual([shed.status, shed.headers['retry-after']], [503, '2']);
    assert.equal((await call('POST', '/oauth/token', from(1), TOKEN_REQUEST)).status, 200);

    await letGo();
    assertRefused(await call('POST', ACS, from(1), `a=${'a'.repeat(500 * KIB)}`), 400, 'invalid_state');
    assertRefused(await hold(1, ACS, 600 * KIB), 413, 'body_too_large', /512 KiB/);
    await letGo();
  });

  test(`${protocol}: one address that holds small bodies is told temporarily_unavailable, and no other is`, async (t) => {
    const { fill, letGo, call } = holder(t);
    for (const size of [64 * KIB, 60 * KIB]) await fill(4, '/oauth/token', size);
    const { status, body, headers } = await call('POST', '/oauth/token', from(4), TOKEN_REQUEST);
    assert.deepEqual([status, body.error, headers['retry-after']], [503, 'temporarily_unavailable', '2']);
    assert.equal((await call('POST', '/oauth/token', from(5), TOKEN_REQUEST)).status, 200);
    await letGo();
  });
}

test("a call's body counts until the upstream answers, and a tool's answer is not held", async (t) => {
  const { upstream, client, open, calls } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const answering = new Promise((resolve) => {
    upstream.answer = resolve;
  });
  const answer = open(tokens, toolCall('big', { text: 'a'.repeat(300 * KIB) }));
  const res = await answering;
  assert.ok((await held()) > 300 * KIB);
  res.writeHead(200, SSE).flushHeaders();
  const { body } = await answer;
  await reservation(0);

  const result = event({ id: 1, result: { text: 'b'.repeat(900 * KIB) } });
  res.write(result.slice(0, -10));
  let text = '';
  for await (const piece of body.pipeThrough(new TextDecoderStream())) {
    text += piece;
    if (text.length !== result.length - 10) continue;
    assert.equal(await held(), 0);
    res.end(result.slice(-10));
  }
  assert.equal(text, result);
  assert.equal((await eventually(async () => (await calls())[0])).outcome, 'success');
});

test('an event of a stream that listens counts until it is whole, and is never held past the cap', async (t) => {
  const { upstream, client, open } = await newGateway(t, postern);
  const opening = nextStream(upstream);
  const text = (await open(await client.signIn())).text();
  const res = await opening;
  const news = (size) => event({ method: 'notifications/message', params: { data: 'b'.repeat(size) } });

  res.write(news(200 * KIB).slice(0, -10));
  await eventually(async () => (await held()) > 200 * KIB);
  res.write(news(200 * KIB).slice(-10));
  await reservation(0);
  res.write(news(900 * KIB));
  assert.deepEqual((await text).match(/^data: .*\n\n/gm), news(200 * KIB).match(/^data: .*\n\n/gm));
  await reservation(0);
});

test('open calls are capped, and streams that only listen leave room for tool calls', async (t) => {
  const { upstream, client, open, post } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const streams = [];
  async function openOne(message) {
    const opening = nextStream(upstream);
    const answer = await open(tokens, message);
    assert.equal(answer.status, 200);
    streams.push({ answer, res: await opening });
  }
  for (let count = 0; count < 9; count++) await openOne();
  const refused = await open(tokens);
  assert.deepEqual([refused.status, refused.headers.get('retry-after')], [503, '2']);
  await openOne(toolCall('slow'));
  assert.deepEqual(reasonOf(await post(tokens)), [503, 'overloaded']);
  assert.equal(await metric(postern, 'postern_gateway_open_calls'), 10);

  for (const { res } of streams) res.end();
  for (const { answer } of streams) await answer.text();
  upstream.answer = reply;
  assert.equal((await post(tokens)).status, 200);
});

test('whatever is held and given back, the count is right and within the cap', () => {
  const step = fc.tuple(fc.nat(11), fc.oneof(fc.nat(64 * KIB), fc.nat(600 * KIB)));
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const memory = new BodyMemory(1024 * KIB);
    const sizes = Array(12).fill(0);
    const holdings = sizes.map((_, index) => memory.open(() => `caller ${index % 4}`));
    const sum = (list) => list.reduce((a, b) => a + b, 0);
    for (const [index, bytes] of steps) {
      sizes[index] = holdings[index].resize(bytes) ? bytes : 0;
      assert.equal(memory.held, sum(sizes));
      assert.ok(memory.held <= 1024 * KIB && sum(sizes.filter((size) => size > 64 * KIB)) <= 768 * KIB);
    }
    for (const each of holdings) each.resize(0);
    assert.ok(holdings[0].resize(512 * KIB));
  });
  fc.assert(property, { seed: 20_261_225 });
});

test('an HTTP/2 request that is cancelled as it is sent leaves no memory reserved', async (t) => {
  const session = http2.connect(postern.localUrl);
  t.after(() => session.destroy());
  await once(session, 'connect');
  for (let count = 0; count < 20; count++) {
    const stream = session.request({ ':path': '/healthz' }).on('error', () => undefined);
    // By then the headers are queued, so both frames leave in one write.
    process.nextTick(() => stream.close(http2.constants.NGHTTP2_CANCEL));
  }
  // An unread answer starts to count after a second.
  await setTimeout(1500);
  assert.equal(await held(), 0);
});
