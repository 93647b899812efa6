import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { DEADLINES } from '../../dist/src/platform/http/deadlines.js';
import { event, eventually, newGateway, nextStream } from '../support/gateway.js';
import { assertRefused, send } from '../support/http.js';
import { read } from '../support/manual.js';
import { TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { closing, frame, metric, openSocket, PREFACE, PROTOCOLS, wireCaller } from '../support/wire.js';

const { postern } = await sharedServer({}, { deadlines: { headers: 1000, body: 1200 } });

const [HEADERS, SETTINGS, PING, GOAWAY, CONTINUATION] = [1, 4, 6, 7, 9];
const [ACK, END_STREAM, END_HEADERS] = [1, 1, 4];
// HPACK for GET, http, / and the authority "x".
const GET = [0x82, 0x86, 0x84, 0x01, 1, 0x78];
const request = (stream, block = GET) => frame(HEADERS, block, { flags: END_STREAM | END_HEADERS, stream });

/** An HTTP/2 connection written by hand. `until` waits for a frame. */
function rawSession(t) {
  const socket = openSocket(postern);
  t.after(() => socket.destroy());
  const frames = [];
  let rest = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 9) {
      const end = 9 + rest.readUIntBE(0, 3);
      if (rest.length < end) break;
      frames.push({ type: rest[3], stream: rest[8], payload: rest.subarray(9, end) });
      rest = rest.subarray(end);
    }
  });
  socket.write(Buffer.concat([PREFACE, frame(SETTINGS)]));
  async function until(type, stream = 0) {
    for (;;) {
      const found = frames.find((each) => each.type === type && each.stream === stream);
      if (found) return found;
      await once(socket, 'data');
    }
  }
  return { socket, until };
}

/** Sends a little now and then, so that no timeout on silence can be what ends it. */
function drip(t, writable, piece) {
  const timer = setInterval(() => writable.writable && writable.write(piece), 100);
  t.after(() => clearInterval(timer));
}

/** Resolves once the server has given up on a connection that is opened now. */
const headerDeadline = () => closing(openSocket(postern));

test('the manual states the deadlines that hold', () => {
  const { headers, body, idle, drain, shutdown } = DEADLINES;
  assert.ok(read('docs/limits.md').includes(`| ${headers / 1000} s; ${body / 1000} s`));
  assert.ok(read('docs/limits.md').includes(`| ${idle / 1000} s`));
  for (const time of [drain, shutdown]) assert.ok(read('docs/deployment.md').includes(`| ${time / 1000} s`));
});

describe('slow callers', { concurrency: true, timeout: 20_000 }, () => {
  test('a connection that brings no request is dropped, and one that has brought one is kept', async (t) => {
    const kept = rawSession(t);
    kept.socket.write(request(1));
    await kept.until(HEADERS, 1);
    const starts = ['', PREFACE, Buffer.concat([PREFACE, frame(SETTINGS)])];
    const sockets = starts.map((start) => [openSocket(postern), start]);
    for (const [socket, start] of sockets) socket.write(start);
    await Promise.all(sockets.map(([socket]) => closing(socket)));
    kept.socket.write(request(3));
    await kept.until(HEADERS, 3);
  });

  test('HTTP/1.1: slow headers get a 408 that names the limit, in a first request and in a later one', async (t) => {
    const slow = async (before) => {
      const socket = openSocket(postern);
      socket.write(`${before}GET /healthz HTTP/1.1\r\n`);
      drip(t, socket, 'a: b\r\n');
      const chunks = [];
      await closing(socket.on('data', (chunk) => chunks.push(chunk)));
      assert.match(chunks.join(''), /HTTP\/1.1 408 .*X-Request-Id: (req_\w+).*headers.* limit of 1 s.*"\1"/s);
    };
    await Promise.all([slow(''), slow('GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n')]);
  });

  test('HTTP/2: slow headers in a later request end the connection', async (t) => {
    const { socket, until } = rawSession(t);
    socket.write(request(1));
    await until(HEADERS, 1);
    socket.write(frame(HEADERS, GET, { stream: 3 }));
    // One frame that never ends, since the library limits their number by itself.
    socket.write(frame(CONTINUATION, [0, 1, 0x61, 120, ...Array(120).fill(0x61)], { stream: 3 }).subarray(0, 13));
    drip(t, socket, 'a');
    assert.equal((await until(GOAWAY)).payload.readUInt32BE(4), http2.constants.NGHTTP2_ENHANCE_YOUR_CALM);
    await closing(socket);
  });

  test('HTTP/2: a malformed request is not taken for a slow one', async (t) => {
    const { socket, until } = rawSession(t);
    socket.write(Buffer.concat([request(1), request(3, [0x82])]));
    const { type, payload } = await Promise.race([until(PING), until(GOAWAY)]);
    // Node 24's nghttp2 ends the connection at once, where Node 20's resets the stream.
    if (type === GOAWAY) return assert.equal(payload.readUInt32BE(4), http2.constants.NGHTTP2_PROTOCOL_ERROR);
    socket.write(frame(PING, payload, { flags: ACK }));
    await headerDeadline().then(headerDeadline);
    socket.write(request(5));
    await until(HEADERS, 5);
  });

  for (const protocol of PROTOCOLS) {
    test(`${protocol}: a slow body gets a 408 that names the limit`, async (t) => {
      const { stream, answer } = wireCaller(t, postern, protocol).begin('POST', '/oauth/register');
      drip(t, stream, ' ');
      assertRefused(await answer, 408, 'request_timeout', /body .* limit of 1.2 s/);
      if (!stream.closed) await new Promise((resolve) => stream.once('close', resolve));
    });

    test(`${protocol}: a body that no route reads is cut off too`, async (t) => {
      const { stream, answer } = wireCaller(t, postern, protocol).begin('POST', '/healthz');
      const ended = new Promise((resolve) => stream.once('close', resolve));
      drip(t, stream, ' ');
      assert.equal((await answer).status, 405);
      await ended;
    });

    test(`${protocol}: answers that are not read count as memory, and are cut off`, async (t) => {
      const { postern: own } = await sharedServer(
        { POSTERN_METRICS_PORT: '0' },
        { deadlines: { headers: 1000, body: 2500 } },
      );
      const path = '/api/v1/openapi.json';
      const socket = openSocket(own);
      t.after(() => socket.destroy());
      // More than the sockets' buffers, or HTTP/2's window, take.
      if (protocol === 'HTTP/1.1') socket.write(`GET ${path} HTTP/1.1\r\nHost: x\r\n\r\n`.repeat(100));
      else
        socket.write(
          Buffer.concat([
            PREFACE,
            frame(SETTINGS),
            request(1, [0x82, 0x86, 0x04, path.length, ...Buffer.from(path), 0x01, 1, 0x78]),
          ]),
        );
      const held = () => metric(own, 'postern_body_memory_bytes');
      await eventually(async () => (await held()) > 64 * 1024);
      await eventually(async () => (await held()) === 0);
    });

    test(`${protocol}: a silent event stream outlasts the deadlines`, async (t) => {
      const { url, upstream, client } = await newGateway(t, postern);
      const authorization = `Bearer ${(await client.signIn()).access_token}`;
      const opening = nextStream(upstream);
      const answer = wireCaller(t, postern, protocol).call('GET', url, { authorization });
      const stream = await opening;
      await headerDeadline().then(headerDeadline).then(headerDeadline);
      stream.end(event({ method: 'late' }));
      assert.match((await answer).text, /"late"/);
    });
  }

  test('an idle connection is closed on either protocol, even if it pings', async (t) => {
    const { postern: hasty } = await sharedServer({}, { deadlines: { headers: 1000, idle: 300 } });
    const socket = openSocket(hasty);
    socket.write('GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n');
    const second = openSocket(hasty);
    second.write(Buffer.concat([PREFACE, frame(SETTINGS), request(1)]));
    drip(t, second, frame(PING, Array(8).fill(0)));
    const [answer] = await Promise.all([text(socket), closing(second)]);
    assert.match(answer, /"ok"}$/);
  });
});

test("headers that are too large get 431 in an HTTP/2 connection's first request too", async (t) => {
  const { stream, answer } = wireCaller(t, postern, 'HTTP/2').begin('GET', `${postern.url}/healthz`, {
    a: 'b'.repeat(17_000),
  });
  stream.end();
  assert.equal((await answer).status, 431);
});

test('what is not HTTP, and headers that are too large, get an answer that says so', async () => {
  for (const [sent, expected] of [
    ['NONSENSE\r\n\r\n', /^HTTP\/1.1 400 .*not HTTP.*"request_id":"req_/s],
    [`GET / HTTP/1.1\r\na: ${'b'.repeat(17_000)}\r\n\r\n`, /^HTTP\/1.1 431 .*limit of 16 KiB/s],
  ]) {
    const socket = openSocket(postern);
    socket.write(sent);
    assert.match(await text(socket), expected);
  }
});

test('HTTP/1.1 may pipeline as many requests as HTTP/2 may have open', async () => {
  async function answersTo(count) {
    const socket = openSocket(postern);
    const ask = (more = '') => `GET /healthz HTTP/1.1\r\nHost: x\r\n${more}\r\n`;
    socket.write(ask().repeat(count - 1) + ask('Connection: close\r\n'));
    return (await text(socket).catch(() => '')).split('200 OK').length - 1;
  }
  assert.equal(await answersTo(100), 100);
  assert.ok((await answersTo(500)) <= 100);
});

test('POSTERN_KEEP_ALIVE_TIMEOUT sets how long an idle connection stays open', async (t) => {
  const patient = await TestPostern.start({ POSTERN_KEEP_ALIVE_TIMEOUT: '620' });
  t.after(() => patient.close());
  const kept = async ({ url }) => (await send(`${url}/keys`)).headers.get('keep-alive');
  assert.deepEqual([await kept(postern), await kept(patient)], ['timeout=65', 'timeout=620']);
});
