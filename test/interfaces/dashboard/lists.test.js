import assert from 'node:assert/strict';
import { test } from 'node:test';
import { signInOperator } from '../../support/dashboard.js';
import { TestClient } from '../../support/flow.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const operator = await signInOperator(postern);

test('a list is paged, newest first, and keeps its search from page to page', async (t) => {
  const advance = mockClock(t);
  for (let number = 1; number <= 60; number++) {
    advance(1);
    await postern.must('POST', '/organizations', { display_name: `${number % 2 ? 'Odd' : 'Even'} ${number}.` });
  }
  const numbers = ({ rows }) => rows.map((row) => Number(/\d+/.exec(row)));
  const first = await operator.open('/dashboard/organizations?search=odd');
  assert.deepEqual([numbers(first).length, numbers(first)[0], first.link('Newer')], [25, 59, undefined]);
  const second = await operator.open(first.link('Older'));
  assert.deepEqual([numbers(second), second.link('Older')], [[9, 7, 5, 3, 1], undefined]);
  assert.match(second.words, /30 in all/);
  const totals = [40, 70].map(
    async (most) => (await postern.must('GET', `/organizations?count_up_to=${most}`)).total_size,
  );
  assert.deepEqual(await Promise.all(totals), [40, 60]);
  assert.deepEqual((await operator.open(second.link('Newer'))).rows, first.rows);
});

test('users are found by any words of their name or address, without case or accents, and by part of their id', async () => {
  const client = await newClient();
  await client.signIn({ sub: 'Sub-1', email: 'jn+mcp@example.com', name: 'Old Name' });
  await client.signIn({ sub: 'Sub-1', email: 'jn+mcp@example.com', given_name: 'José', family_name: 'Núñez' });
  await client.signIn({ sub: 'Sub-2', email: 'other@example.com', name: '100% a_b!' });
  const found = async (search) =>
    (await operator.open(`/dashboard/users?${new URLSearchParams({ search })}`)).rows.map((row) => row.slice(0, 4));
  for (const search of [' nunez JOSE ', 'jn+mcp@', 'Sub-1', 'UB-1'])
    assert.deepEqual(await found(search), ['José'], search);
  for (const search of ['%', '_', '!']) assert.deepEqual(await found(search), ['100%'], search);
  for (const search of ['old', 'name', 'Sub', "' or 1=1 --"]) assert.deepEqual(await found(search), [], search);
  assert.deepEqual(await found(' '), ['100%', 'José']);
});

test("a server's clients include one of no server, once a user has allowed it there", async () => {
  const [own, other] = [await newClient(), await newClient()];
  const guest = await TestClient.register(postern, { ...own.resource, issuer: postern.url }, { client_name: 'Guest' });
  const names = async ({ resource }) =>
    (await operator.open(`/dashboard/servers/${resource.id}/clients`)).rows.map((row) => row.slice(0, 4));
  assert.deepEqual(await names(own), ['Test']);
  await guest.signIn(undefined, { resource: own.resource.resource_uri });
  assert.deepEqual([await names(own), await names(other)], [['Gues', 'Test'], ['Test']]);
});
