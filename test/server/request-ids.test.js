import assert from 'node:assert/strict';
import { test } from 'node:test';
import { signInOperator } from '../support/dashboard.js';
import { newGateway, nextStream, toolCall } from '../support/gateway.js';
import { send } from '../support/http.js';
import { sharedServer } from '../support/suite.js';
import { wireCaller } from '../support/wire.js';

const { postern } = await sharedServer();
const idOf = ({ headers }) => headers.get('x-request-id');
const linesOf = (id, logs = postern.logs) =>
  logs.map((line) => JSON.parse(line)).filter((line) => line.request_id === id);

test('every form of error holds the id that its header and its log line have', async (t) => {
  const { client, post } = await newGateway(t, postern);
  const operator = await signInOperator(postern);
  const shown = ({ text }) => /<code>(req_\w+)<\/code>/.exec(text)[1];
  const inBody = ({ body }) => body.request_id;
  for (const [answer, read] of [
    [await client.refresh('wrong'), inBody],
    [await postern.api('POST', '/resources', {}), inBody],
    [await send(`${postern.url}/nothing`), inBody],
    [await post({ access_token: 'wrong' }), inBody],
    [await post(await client.signIn(), 'not JSON'), ({ body }) => body.error.data.request_id],
    [await client.flow({ client_id: 'unknown' }).begin(), shown],
    [await operator.open('/dashboard/servers/unknown'), shown],
    [await send(`${postern.url}/dashboard/link?token=x`), ({ text }) => /data-request-id="(\w+)"/.exec(text)[1]],
  ]) {
    assert.equal(read(answer), idOf(answer));
    assert.deepEqual(
      linesOf(idOf(answer)).map(({ status }) => status),
      [answer.status],
    );
  }

  const grpc = await wireCaller(t, postern, 'HTTP/2').call('POST', '/a.B/C', { 'content-type': 'application/grpc' });
  assert.equal(grpc.trailers['x-request-id'], grpc.headers['x-request-id']);
  assert.equal(linesOf(grpc.trailers['x-request-id'])[0].reason, 'not_implemented');
});

test('the upstream is told the id, and a stream that breaks off ends with it', async (t) => {
  const { client, open, upstream } = await newGateway(t, postern);
  const opening = nextStream(upstream);
  const answer = await open(await client.signIn(), toolCall('any'));
  (await opening).destroy();
  assert.match(await answer.text(), new RegExp(`"request_id":"${idOf(answer)}"`));
  assert.equal(upstream.seen[0].headers['x-request-id'], idOf(answer));
});

test('a line from deep code has the id too', async () => {
  const answer = await send(`${postern.url}/oauth/authorize`, { headers: { 'x-forwarded-for': '192.0.2.1' } });
  assert.deepEqual(
    linesOf(idOf(answer)).map(({ level }) => level),
    ['warn', 'info'],
  );
});

test("only a trusted proxy's id is kept, and only a plain one", async () => {
  const { postern: proxied } = await sharedServer({ POSTERN_TRUST_PROXY: '127.0.0.1' });
  const idFor = async ({ url }, id) => idOf(await send(`${url}/healthz`, { headers: { 'x-request-id': id } }));
  assert.equal(await idFor(proxied, 'from-the-proxy'), 'from-the-proxy');
  for (const [server, id] of [
    [postern, 'from-a-caller'],
    [proxied, '<b>some markup</b>'],
    [proxied, 'x'.repeat(65)],
  ])
    assert.match(await idFor(server, id), /^req_[\da-f]{32}$/);
});
