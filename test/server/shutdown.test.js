import assert from 'node:assert/strict';
import { test } from 'node:test';
import { eventually, newGateway, nextStream, rotating, signInDownstream, toolCall } from '../support/gateway.js';
import { mockClock, TestPostern } from '../support/postern.js';
import { standIn } from '../support/stand-in.js';
import { PROTOCOLS, wireCaller } from '../support/wire.js';

// Without its deadline, each of these waits for 30 seconds or for ever.
const OPTIONS = { timeout: 20_000 };
const start = () => TestPostern.start({}, { deadlines: { drain: 500, shutdown: 3000 } });
const warnings = ({ logs }) =>
  logs.map((line) => JSON.parse(line)).flatMap(({ level, msg }) => (level === 'warn' ? msg : []));

for (const protocol of PROTOCOLS) {
  test(
    `${protocol}: it ends event streams, tool calls and half-sent requests, and says why where it can`,
    OPTIONS,
    async (t) => {
      const postern = await start();
      const { url, upstream, client } = await newGateway(t, postern);
      const { begin, call } = wireCaller(t, postern, protocol);
      const headers = {
        authorization: `Bearer ${(await client.signIn()).access_token}`,
        'content-type': 'application/json',
      };
      const halfSent = begin('POST', '/oauth/register');
      halfSent.stream.write('{');
      const answers = [];
      for (const [method, body] of [['GET'], ['POST', JSON.stringify(toolCall('slow'))]]) {
        const opening = nextStream(upstream);
        answers.push(call(method, url, headers, body));
        await opening;
      }

      await postern.close();
      const [listening, calling] = await Promise.all(answers);
      assert.equal(listening.status, 200);
      assert.match(calling.text, /shutting down/);
      await assert.rejects(halfSent.answer);
      assert.deepEqual(warnings(postern), []);
    },
  );
}

test('it gives up on a provider that never answers a refresh, and still writes its events', OPTIONS, async (t) => {
  const postern = await start();
  const peer = rotating(await standIn(t));
  const { client, post } = await newGateway(t, postern, {
    forward: 'downstream_token',
    connection: peer.oidc,
    resource: { access_token_expiry: 86_400 },
  });
  const tokens = await signInDownstream(client);
  peer.beforeAnswer = () => new Promise(() => undefined);
  mockClock(t)(3601);
  post(tokens).catch(() => undefined);
  await eventually(() => peer.refreshes);
  await client.refresh('the last thing that happened');

  await postern.close();
  assert.ok(warnings(postern).includes("stopped waiting for providers' answers to refreshes"));
  const next = await TestPostern.start(postern.dataEnv);
  t.after(() => next.close());
  assert.equal((await next.events({ reason: 'invalid_grant' })).length, 1);
});

test('it gives up on a database that hangs', OPTIONS, async (t) => {
  const postern = await TestPostern.start(
    { POSTERN_DATABASE_CONNECTIONS: '1' },
    { deadlines: { drain: 100, shutdown: 600 } },
  );
  const { call } = wireCaller(t, postern, 'HTTP/1.1');
  // It holds the one connection.
  const transaction = await postern.db.startTransaction().execute();
  await call('GET', '/authorize');
  await postern.server.close();
  assert.ok(warnings(postern).includes('stopped waiting for the last events to be written'));
  await transaction
    .rollback()
    .execute()
    .catch(() => undefined);
});
