import assert from 'node:assert/strict';
import { test } from 'node:test';
import argon2 from 'argon2';
import { PasswordHasher } from '../../../dist/src/modules/passwords/hasher.js';
import { allowed, atSignIn, clientWith, submit } from '../../support/connections.js';
import { Agent, TestClient } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { holdBefore } from '../../support/races.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer({ POSTERN_TRUST_PROXY: '127.0.0.1' });
const [EMAIL, PASSWORD] = ['ada@example.com', 'four café words long'];
let addresses = 0;
const newAddress = () => ({ 'x-forwarded-for': `10.0.0.${++addresses}` });

async function withUser(fields = { password: PASSWORD }) {
  const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const answer = await postern.must('POST', '/users', {
    connection_id: client.connections[0].id,
    email: EMAIL,
    ...fields,
  });
  return Object.assign(client, answer);
}

async function guess(client, password, from = undefined, email = EMAIL) {
  const flow = await atSignIn(client);
  return Object.assign(await submit(flow, { email, password }, from), { flow });
}
const setAt = (link, password) =>
  new Agent(postern).visit(`${postern.url}/password`, {
    form: { token: new URL(link).searchParams.get('token'), password },
  });

test('a user sets a password by a link that works once, and signs in with it as they type it', async () => {
  const client = await withUser({ name: 'Ada', roles: ['editor'] });
  const link = client.set_password_url;
  assertRefused(await guess(client, PASSWORD), 400, 'wrong_password');
  for (const preview of [1, 2]) assert.equal((await send(link)).status, 200, preview);
  for (const weak of ['short', EMAIL, 'aaaaaaaaaaaa', 'password123'])
    assertRefused(await setAt(link, weak), 400, 'weak_password');
  for (const { text } of await Promise.all([1, 2].map(() => setAt(link, PASSWORD))))
    assert.match(text, /Your password is set/);
  assert.equal((await postern.events({ user_id: client.user.id, type: 'password.set', outcome: 'success' })).length, 1);
  assertRefused(await setAt(link, 'another good password'), 400, 'invalid_link', /was not saved/);
  assertRefused(await send(link), 400, 'invalid_link', /has been used/);

  const { claims } = await allowed(
    (await guess(client, PASSWORD.normalize('NFD'), undefined, ' Ada@Example.com ')).flow,
  );
  assert.deepEqual(
    [claims.sub, claims.external_sub, claims.email, claims.name, claims.roles],
    [client.user.id, undefined, EMAIL, 'Ada', ['editor']],
  );

  const stored = (await postern.stored()) + postern.logs.join();
  assert.ok(stored.includes('$argon2id$') && !stored.includes(PASSWORD) && !stored.includes(link.split('=')[1]));
});

test('a link expires or is replaced, and a new password signs the user out', async (t) => {
  const advance = mockClock(t);
  const client = await withUser();
  assert.equal(client.set_password_url, undefined);
  const { refresh_token } = await allowed((await guess(client, PASSWORD)).flow);
  const reset = async () => (await postern.must('POST', `/users/${client.user.id}:reset_password`)).set_password_url;
  const expired = await reset();
  advance(3 * 86_400);
  assertRefused(await setAt(expired, 'another good password'), 400, 'invalid_link');
  const [replaced, latest] = [await reset(), await reset()];
  assertRefused(await setAt(replaced, 'another good password'), 400, 'invalid_link');
  assert.equal((await guess(client, PASSWORD)).status, 200);

  await setAt(latest, 'another good password');
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
  assertRefused(await guess(client, PASSWORD), 400, 'wrong_password');
});

test('an unknown address gets the same page after the same work', async (t) => {
  const client = await withUser();
  const verify = t.mock.method(argon2, 'verify');
  const pages = [await guess(client, 'wrong'), await guess(client, 'wrong', undefined, 'bob@example.com')];
  const [known, unknown] = pages.map(({ text }) => text.replace(/(flw|req)_\w+|value="[^"]*"/g, ''));
  assert.equal(known, unknown);
  const costs = verify.mock.calls.map(({ arguments: [hash] }) => hash.split('$').slice(1, 4).join());
  assert.deepEqual(costs, Array(2).fill('argon2id,v=19,m=19456,t=2,p=1'));
});

test('guesses are limited per account, also in parallel, and one address cannot lock a user out', async (t) => {
  const advance = mockClock(t);
  const client = await withUser();
  const flow = await atSignIn(client);
  const { url, csrf_token } = flow.consentForm;
  async function wrong(times, headers, email = EMAIL) {
    const answers = await Promise.all(
      Array.from({ length: times }, () =>
        flow.agent.visit(url, { form: { csrf_token, email, password: 'x' }, headers }),
      ),
    );
    return answers.filter(({ reason }) => reason === 'wrong_password').length;
  }

  const first = newAddress();
  assert.deepEqual([await wrong(35, first), await wrong(12, first, 'nobody@example.com')], [10, 10]);
  const refused = await guess(client, PASSWORD, first);
  assertRefused(refused, 429, 'too_many_guesses', /15 minutes/);
  assert.equal(refused.headers.get('retry-after'), '900');
  assert.equal((await guess(client, PASSWORD, newAddress())).status, 200);

  for (const address of [newAddress(), newAddress()]) assert.equal(await wrong(10, address), 10);
  assertRefused(await guess(client, PASSWORD, newAddress()), 429, 'too_many_guesses');
  advance(901);
  assert.equal((await guess(client, PASSWORD, first)).status, 200);
});

test('and per address, across accounts', async (t) => {
  t.mock.method(argon2, 'verify', async () => false);
  const [flow, from] = [await atSignIn(await withUser()), newAddress()];
  const reasons = [];
  for (let index = 0; index < 101; index++)
    reasons.push((await submit(flow, { email: `u${index}@example.com`, password: 'x' }, from)).reason);
  assert.deepEqual(reasons.slice(99), ['wrong_password', 'too_many_guesses']);
});

test('only a few checks run at once, and a long queue is refused', async (t) => {
  const counts = { running: 0, most: 0 };
  t.mock.method(argon2, 'verify', async () => {
    counts.most = Math.max(counts.most, ++counts.running);
    await new Promise(setImmediate);
    return --counts.running < 0;
  });
  const hasher = new PasswordHasher();
  const results = await Promise.allSettled(Array.from({ length: 80 }, () => hasher.verify(undefined, 'x')));
  assert.ok(counts.most >= 1 && counts.most <= 2);
  assert.deepEqual(
    new Set(results.map(({ value, reason }) => value ?? reason.reason)),
    new Set([false, 'rate_limited']),
  );
});

test("the form needs its flow's browser and token, and a double click signs in once", async () => {
  const flow = await atSignIn(await withUser());
  const { url, csrf_token } = flow.consentForm;
  const form = { csrf_token, email: EMAIL, password: PASSWORD };
  assertRefused(await new Agent(postern).send(url, { form }), 400, 'wrong_browser');
  assertRefused(await flow.agent.send(url, { form: { ...form, csrf_token: 'x' } }), 403, 'invalid_csrf_token');
  const answers = await Promise.all([1, 2].map(() => flow.agent.visit(url, { form })));
  for (const { text } of answers) assert.match(text, /value="allow"/);
});

test('a disabled user is refused, and a change of roles ends their grants', async () => {
  const client = await withUser({ password: PASSWORD, roles: ['admin'] });
  const route = `/users/${client.user.id}`;
  const { refresh_token } = await allowed((await guess(client, PASSWORD)).flow);
  await postern.must('PATCH', route, { name: 'Renamed' });
  assert.equal((await client.refresh(refresh_token)).status, 200);
  await postern.must('PATCH', route, { roles: [] });
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
  await postern.must('PATCH', route, { disabled: true });
  assert.equal((await guess(client, PASSWORD)).location.searchParams.get('error'), 'access_denied');
});

test('only an admin adds users, changes them or makes links, and only at a password connection', async () => {
  const client = await withUser();
  const [connection_id, route] = [client.connections[0].id, `/users/${client.user.id}`];
  const token = await postern.tokenOf(await postern.credential('postern:bridge'));
  for (const call of [
    ['POST', '/users', { connection_id, email: 'new@example.com' }],
    ['POST', `${route}:reset_password`, {}],
    ['PATCH', route, { roles: ['admin'] }],
  ]) {
    assertRefused(await postern.api(...call, token), 403, 'insufficient_scope');
  }
  assertRefused(
    await postern.api('POST', '/users', { connection_id, email: EMAIL.toUpperCase() }),
    409,
    'conflict',
    /reset-password/,
  );
  const bridge = (await postern.resource()).connection.id;
  assertRefused(
    await postern.api('POST', '/users', { connection_id: bridge, email: EMAIL }),
    400,
    'invalid_argument',
    /password connection/,
  );
});

test('a sign-in whose password or roles change while it is checked is refused', async (t) => {
  const changes = [
    async ({ id }) =>
      setAt((await postern.must('POST', `/users/${id}:reset_password`)).set_password_url, 'another long password'),
    ({ id }) => postern.must('PATCH', `/users/${id}`, { roles: [] }),
  ];
  for (const change of changes) {
    const client = await withUser({ password: PASSWORD, roles: ['admin'] });
    const finish = await holdBefore(t, postern, /update "guesses"/, () => guess(client, PASSWORD, newAddress()));
    await change(client.user);
    assertRefused(await finish(), 400, 'wrong_password', /just been changed/);
  }
});

test('an unused link ends with a new address, and when the user is revoked', async () => {
  const [moved, revoked] = [await withUser({}), await withUser({})];
  const { warnings } = await postern.must('PATCH', `/users/${moved.user.id}`, { email: 'right@example.com' });
  assert.match(warnings[0], /reset-password/);
  await postern.must('POST', `/users/${revoked.user.id}:revoke`);
  for (const each of [moved, revoked]) assertRefused(await setAt(each.set_password_url, PASSWORD), 400, 'invalid_link');
});

test("a password user cannot be given a bridge user's sub as an id", async () => {
  await (await TestClient.register(postern, await postern.resource())).signIn({ sub: 'user-42', email: EMAIL });
  const { connections } = await withUser();
  const user = { id: 'user-42', connection_id: connections[0].id, email: 'other@example.com' };
  assertRefused(await postern.api('POST', '/users', user), 409, 'conflict', /bridge/);
});

test('a connection test does not say that a disabled user would get in', async () => {
  const client = await withUser({ password: PASSWORD, disabled: true });
  const flow = client.flow();
  flow.page = await flow.agent.visit(
    (await postern.must('POST', `/connections/${client.connections[0].id}:test`)).test_url,
  );
  assertRefused(await submit(flow, { email: EMAIL, password: PASSWORD }, newAddress()), 403, 'user_disabled');
});
