import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { sql } from 'kysely';
import { MAX_BACKLOG } from '../../../dist/src/modules/webhooks/outbox.js';
import { newServer } from '../../support/config.js';
import { signInOperator } from '../../support/dashboard.js';
import { TestClient } from '../../support/flow.js';
import { eventually } from '../../support/gateway.js';
import { assertRefused } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { newReceiver, newWebhook, replyWith } from '../../support/webhooks.js';
import { metric } from '../../support/wire.js';

const ONLY = { event_types: ['organization'] };
const DOWN = replyWith('Down for repairs', 503);
const HOUR = 3600;

function change(postern, count = 1) {
  const create = () => postern.must('POST', '/organizations', { display_name: 'Acme' });
  return Promise.all(Array.from({ length: count }, create));
}

/** A server sweeps when it starts. */
async function sweep(postern) {
  await postern.restart({ POSTERN_EVENT_DAYS: '1', POSTERN_SIGNING_ALG: 'ES256' });
  await postern.server.swept();
}

const overviewOf = async (postern) => (await (await signInOperator(postern)).open('/dashboard')).words;
const logged = (postern, message) => postern.logs.map((line) => JSON.parse(line)).filter(({ msg }) => msg === message);

test('a failure is retried with backoff for a day; then the event is dropped, and operators are told', async (t) => {
  const postern = await newServer(t, { POSTERN_METRICS_PORT: '0' });
  mockClock(t);
  const webhook = await newWebhook(t, postern, { ...ONLY, name: 'Backend' }, DOWN);
  await change(postern);
  const [first] = await webhook.attempts(1);
  assert.deepEqual([first.outcome, first.status, first.answer], ['failure', 503, 'Down for repairs']);
  assert.match(await overviewOf(postern), /Backend.* failed at .*: it answered 503\. Its backlog is 1 event/);
  assert.equal(await metric(postern, 'postern_webhook_backlog'), 1);

  const delays = [];
  for (let latest = first; latest.retry_time; [latest] = await webhook.attempts(delays.length + 1)) {
    delays.push((Date.parse(latest.retry_time) - Date.now()) / 1000);
    t.mock.timers.setTime(Date.parse(latest.retry_time));
  }
  const hours = delays.reduce((sum, each) => sum + each) / HOUR;
  assert.ok(delays[0] < 10 && hours >= 24 && hours < 28, String(delays));
  assert.ok(delays.slice(1, 8).every((delay, index) => delay > delays[index]));
  assert.deepEqual([...new Set(webhook.seen.map(({ id }) => id))], [first.event_id]);

  const { backlog, dropped_count } = await webhook.read();
  assert.deepEqual([backlog, dropped_count], [0, 1]);
  assert.match(await overviewOf(postern), /will never get 1 event that Postern dropped/);
  assert.equal(logged(postern, 'a webhook is failing').length, 1);
  assert.match(logged(postern, 'dropped events that a webhook has not received')[0].cause, /failed for a day/);
  assert.equal(await metric(postern, 'postern_webhook_dropped_total'), 1);
  const failures = 'postern_webhook_deliveries_total{type="events",outcome="failure"}';
  assert.equal(await metric(postern, failures), delays.length + 1);

  webhook.answer = replyWith('', 204);
  t.mock.timers.tick(1);
  const { delivery } = await postern.must('POST', `${webhook.route}/deliveries/${first.id}:retry`);
  assert.deepEqual([delivery.outcome, delivery.event_id], ['success', first.event_id]);
  assert.deepEqual(await webhook.deliveries('outcome=success'), [delivery]);
  assert.doesNotMatch(await overviewOf(postern), /failed at/);
});

test('Retry-After is honoured, and once a receiver works again its events do not wait for hours', async (t) => {
  const postern = await newServer(t);
  const advance = mockClock(t);
  const webhook = await newWebhook(t, postern, ONLY, replyWith('', 429, { 'retry-after': '7200' }));
  await change(postern, 3);
  for (const { retry_time } of await webhook.attempts(3))
    assert.equal(Date.parse(retry_time) - Date.now(), 2 * HOUR * 1000);
  webhook.answer = replyWith('');
  advance(1);
  await postern.must('POST', `${webhook.route}:test`);
  advance(5);
  assert.equal((await webhook.drained()).length, 7);
  assert.deepEqual((await webhook.read()).problems, []);
});

test('one event that a receiver always refuses holds up no other, and is still shown', async (t) => {
  const postern = await newServer(t);
  mockClock(t);
  const refuseDeletes = (res, { type }) => res.writeHead(type === 'organization.delete' ? 500 : 200).end();
  const webhook = await newWebhook(t, postern, ONLY, refuseDeletes);
  const [{ organization }] = await change(postern);
  await postern.must('DELETE', `/organizations/${organization.id}`);
  await change(postern, 40);
  await webhook.attempts(42);
  const { backlog, problems } = await webhook.read();
  assert.equal(backlog, 1);
  assert.match(problems[0].message, /has refused 1 event|Its backlog is 1 event/);
});

test('a receiver that hangs, redirects or never ends its answer holds up no request and no other webhook', async (t) => {
  const postern = await newServer(t);
  mockClock(t);
  const elsewhere = await newReceiver(t);
  const sizes = [];
  async function flood(res) {
    let size = 0;
    const chunks = function* () {
      for (; size < 2 ** 30; size += 2 ** 16) yield Buffer.alloc(2 ** 16, 'x');
    };
    await pipeline(Readable.from(chunks()), res).catch(() => undefined);
    sizes.push(size);
  }
  const [hanging, redirecting, flooding, quick] = [
    await newWebhook(t, postern, ONLY, () => undefined),
    await newWebhook(t, postern, ONLY, replyWith('', 307, { location: elsewhere.url })),
    await newWebhook(t, postern, ONLY, flood),
    await newWebhook(t, postern, ONLY),
  ];
  await change(postern, 20);
  assert.equal((await quick.drained()).length, 20);
  assert.deepEqual(await hanging.deliveries(), []);
  assert.ok(hanging.seen.length > 0 && hanging.seen.length <= 16);

  assert.match((await redirecting.attempts(1))[0].error, /307, and redirects are not followed/);
  assert.deepEqual(elsewhere.seen, []);

  await flooding.drained();
  assert.equal((await flooding.deliveries())[0].answer, `${'x'.repeat(500)}...`);
  await eventually(() => sizes.length === 20);
  assert.ok(Math.max(...sizes) < 2 ** 26, String(sizes));

  // A stop cuts off the requests that hang. They are no failures, and the next start sends them at once.
  hanging.answer = replyWith('');
  await postern.restart();
  await hanging.drained();
  assert.deepEqual(await hanging.deliveries('outcome=failure'), []);
  assert.equal(new Set(hanging.seen.map(({ id }) => id)).size, 20);
});

test("a receiver's answer is kept as text, without secrets", async (t) => {
  const postern = await newServer(t);
  const webhook = await newWebhook(t, postern, ONLY);
  const said = `<script>\u0000\u001b[2J bad secret ${webhook.secret} `;
  webhook.answer = (res) => res.writeHead(500).end(Buffer.concat([Buffer.from(said), Buffer.from([0xff, 0xfe])]));
  const { delivery } = await postern.must('POST', `${webhook.route}:test`);
  assert.match(delivery.answer, /^<script>\P{Cc}+bad secret\P{Cc}+$/u);
  assert.ok(!delivery.answer.includes(webhook.secret.slice(6, 26)));
  const page = await (await signInOperator(postern)).open(`/dashboard${webhook.route}`);
  assert.match(page.rows[0], /webhook\.test.*<script>.*500.*\d+ ms/);
  assert.equal((await webhook.read()).backlog, 0, 'a test is not retried');
});

test('retention keeps an event until it is delivered', async (t) => {
  const postern = await newServer(t);
  const advance = mockClock(t);
  const webhook = await newWebhook(t, postern, { event_types: ['token.machine'] }, DOWN);
  await postern.requestToken({ client_id: 'nobody', client_secret: 'wrong' });
  const [{ id, event_id }] = await webhook.attempts(1);
  await postern.must('PATCH', webhook.route, { disabled: true, event_types: ['key.revoke'] });
  advance(3 * 24 * HOUR);
  await sweep(postern);
  webhook.answer = replyWith('');
  await postern.must('PATCH', webhook.route, { disabled: false });
  await webhook.drained();
  assert.equal(webhook.seen.filter(({ payload }) => payload.data.id === event_id).length, 2);

  await sweep(postern);
  assertRefused(await postern.api('POST', `${webhook.route}/deliveries/${id}:retry`), 404, 'not_found', /no longer/);
  advance(31 * 24 * HOUR);
  await sweep(postern);
  assert.deepEqual(await webhook.deliveries(), []);
});

test('a backlog over its limit loses its oldest events, and operators are told', async (t) => {
  const postern = await newServer(t);
  const webhook = await newWebhook(t, postern, { disabled: true });
  await sql`insert into outbox (id, create_time, webhook_id, event_id, due_time, lease_time, failures)
    with recursive n(i) as (select 1000001 union all select i + 1 from n where i < ${sql.lit(1_000_003 + MAX_BACKLOG)})
    select 'evt_' || i, 0, ${webhook.id}, 'evt_' || i, 0, 0, 0 from n`.execute(postern.db);
  await sweep(postern);
  const oldest = await postern.db.selectFrom('outbox').select('id').orderBy('id').limit(1).executeTakeFirst();
  const { backlog, dropped_count } = await webhook.read();
  assert.deepEqual([backlog, dropped_count, oldest.id], [MAX_BACKLOG, 3, 'evt_1000004']);
  assert.match((await (await signInOperator(postern)).open(`/dashboard${webhook.route}`)).words, /Dropped ?3 events/);
  const [{ count, cause }] = logged(postern, 'dropped events that a webhook has not received');
  assert.deepEqual([count, cause], [3, 'the backlog was over 200,000 events']);
});

test('two nodes send each event once, whichever node stored it', async (t) => {
  const postern = await newServer(t);
  const other = await postern.secondNode(t);
  const webhook = await newWebhook(t, postern, ONLY, (res) => setTimeout(() => res.end(), 100));
  await Promise.all([change(postern, 75), change(other, 75)]);
  await webhook.drained();
  assert.deepEqual([webhook.seen.length, new Set(webhook.seen.map(({ id }) => id)).size], [150, 150]);
});

test('a webhook can be deleted while it is being sent to, and changes go on', async (t) => {
  const postern = await newServer(t);
  const open = [];
  const webhook = await newWebhook(t, postern, ONLY, (res) => open.push(res));
  await change(postern, 3);
  await eventually(() => open.length);
  await Promise.all([change(postern, 10), postern.must('DELETE', webhook.route), change(postern, 10)]);
  for (const res of open) res.writeHead(500).end();
  await postern.must('POST', '/webhooks', { id: 'other', url: webhook.url, ...ONLY });
  await change(postern);
  await postern.must('DELETE', '/webhooks/other');
  const again = await postern.must('POST', '/webhooks', { id: 'other', url: webhook.url, ...ONLY });
  assert.equal(again.webhook.backlog, 0);
  await postern.must('DELETE', '/webhooks/other');
  await sweep(postern);
  for (const table of ['outbox', 'webhook_deliveries', 'webhook_secrets']) assert.equal(await postern.count(table), 0);
});

test('deleting several webhooks at once fails no sign-in', async (t) => {
  const postern = await newServer(t);
  const [client, { url }] = [await TestClient.register(postern, await postern.resource()), await newReceiver(t)];
  let isOver = false;
  const signingIn = ['a', 'b', 'c'].map(async (sub) => {
    while (!isOver) await client.signIn({ sub, email: `${sub}@example.com` });
  });
  async function replaceWebhooks() {
    for (let round = 0; round < 4; round++) {
      await postern.apply({ webhooks: ['a', 'b', 'c'].map((id) => ({ id, url })) });
      for (const id of ['b', 'a']) await postern.must('PATCH', `/webhooks/${id}`, { name: id });
      assert.equal((await postern.apply({ webhooks: [] }, { prune: true })).changes.length, 3);
    }
  }
  await Promise.all([...signingIn, replaceWebhooks().finally(() => (isOver = true))]);
});

test('a test that succeeds brings a waiting event forward, also after other events were delivered', async (t) => {
  const postern = await newServer(t);
  const advance = mockClock(t);
  const webhook = await newWebhook(t, postern, ONLY);
  await change(postern);
  await webhook.drained();
  const [{ event_id }] = await webhook.deliveries();
  const waiting = { id: `${event_id} ${webhook.id}`, create_time: 0, webhook_id: webhook.id, event_id, lease_time: 0 };
  await postern.db
    .insertInto('outbox')
    .values({ ...waiting, failures: 6, due_time: Date.now() + HOUR * 1000 })
    .execute();
  await postern.must('POST', `${webhook.route}:test`);
  advance(5);
  assert.equal((await webhook.drained()).length, 3);
});
