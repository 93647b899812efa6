import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TestClient } from '../../support/flow.js';
import { send } from '../../support/http.js';
import { mockClock, TestPostern } from '../../support/postern.js';

async function afterSignIn(t, env) {
  const postern = await TestPostern.start(env);
  t.after(() => postern.close());
  const client = await TestClient.register(postern, await postern.resource());
  await client.signIn();
  const count = async (type) => (await postern.must('GET', `/events?type=${type}`)).total_size;
  return { postern, client, count };
}

test("a flood of anonymous failures is bounded, and pushes out neither changes nor users' sign-ins", async (t) => {
  const { postern, client, count } = await afterSignIn(t, { POSTERN_EVENT_ROWS: '20' });
  const read = await postern.tokenOf(await postern.credential('postern:read'));
  for (let index = 0; index < 100; index++) {
    await client.flow({ client_id: `flood-${index}` }).begin();
    await send(`${postern.url}/api/v1/resources`, { json: {} });
  }
  const kept = await postern.events({ outcome: 'failure' });
  assert.deepEqual([kept.length, kept.at(-2).client_id, await count('token.exchange')], [20, 'flood-99', 1]);

  for (let index = 0; index < 30; index++) await postern.api('DELETE', '/resources/x', undefined, read);
  const changes = await postern.events({ outcome: 'success' });
  assert.deepEqual(
    changes.map(({ type }) => type).filter((type) => type.endsWith('.create')),
    ['credential.create', 'connection.create', 'resource.create', 'credential.create'],
  );
});

test('refusals for a rate limit are counted, and a path that no client would try is not recorded', async (t) => {
  const { postern, client } = await afterSignIn(t, { POSTERN_REQUESTS_PER_MINUTE: '1' });
  mockClock(t);
  for (let index = 0; index < 5; index++) await client.flow().begin();
  for (const path of ['/wp-login.php', '/register']) await send(postern.url + path);
  const failures = await postern.events({ outcome: 'failure' });
  assert.deepEqual(failures.map(({ reason, count }) => `${reason} ${count}`).sort(), ['not_found 1', 'rate_limited 5']);
});

test('events go after POSTERN_EVENT_DAYS, and changes after a year', async (t) => {
  const advance = mockClock(t);
  const { postern, count } = await afterSignIn(t);
  const left = [];
  for (const days of [29, 2, 335]) {
    advance(days * 86_400);
    await postern.restart();
    await postern.server.swept();
    left.push([await count('token.exchange'), await count('resource.create')]);
  }
  assert.deepEqual(left, [
    [1, 1],
    [0, 1],
    [0, 0],
  ]);
});

test('events that could not be written wait for the database', async (t) => {
  const { postern, client, count } = await afterSignIn(t);
  await postern.db.schema.alterTable('events').renameTo('away').execute();
  await client.post('revoke', {});
  await postern.api('GET', '/events');
  await postern.db.schema.alterTable('away').renameTo('events').execute();
  assert.match(postern.logs.splice(0).join(), /writing events/);
  assert.deepEqual([await count('token.revoke'), await count('token.exchange')], [1, 1]);
});

test("a client that replays a dead token in a loop pushes out nobody's history", async (t) => {
  const { postern, client, count } = await afterSignIn(t, { POSTERN_EVENT_ROWS: '60' });
  mockClock(t);
  const { refresh_token } = await client.signIn();
  await client.post('revoke', { token: refresh_token });
  for (let index = 0; index < 100; index++) await client.refresh(refresh_token);
  const failures = await postern.events({ outcome: 'failure' });
  assert.deepEqual([await count('token.exchange'), failures.reduce((sum, event) => sum + event.count, 0)], [2, 100]);
});
