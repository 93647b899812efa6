import assert from 'node:assert/strict';
import { test } from 'node:test';
import { dashboardRoutes } from '../../../dist/src/interfaces/dashboard/routes.js';
import { linkFor, openAccount, signInOperator, Visitor } from '../../support/dashboard.js';
import { USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { ADMIN, mockClock, scratchFolder, TestPostern, unique } from '../../support/postern.js';
import { BIN, launch } from '../../support/processes.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const PASSWORD = 'a few good words';

async function newOperator() {
  const email = `${unique('operator')}@example.com`;
  const { operator } = await postern.must('POST', '/operators', { email });
  return { ...operator, browser: await signInOperator(postern, email) };
}

async function withPassword() {
  const operator = await newOperator();
  assert.match(
    (await operator.browser.submit('/dashboard/profile', 'Save changes', { password: PASSWORD })).words,
    /password is set/,
  );
  return operator;
}

const byPassword = (email, password, browser = new Visitor(postern), at = '/dashboard') =>
  browser.submit(at, 'Sign in', { email, password });

const routes = (method) =>
  dashboardRoutes({})
    .stack.filter(({ methods, path }) => methods.includes(method) && !/sign-in|\/link$/.test(path))
    .map(({ path }) => path.replace(/[:*]\w+/g, 'x'));

test('`postern dashboard` prints a link that a preview does not use up, and that signs in once', async () => {
  const [link] = /http\S+/.exec((await cliOf(postern).run('dashboard')).stdout);
  for (const method of ['GET', 'HEAD', 'GET']) assert.equal((await send(link, { method })).status, 200);

  const browsers = Array.from({ length: 10 }, () => new Visitor(postern));
  const pages = await Promise.all(browsers.map((browser) => browser.open(link)));
  assert.equal(await browsers[0].isSignedIn(), false);
  const answers = await Promise.all(browsers.map((browser, index) => browser.submit(pages[index], 'Sign in')));
  assert.deepEqual(answers.map(({ reason }) => reason ?? 'in').sort(), ['in', ...Array(9).fill('invalid_link')]);
  assertRefused(await send(link), 400, 'invalid_link', /postern dashboard/);

  const stored = await postern.stored();
  const cookies = browsers.flatMap(({ agent }) => [...agent.cookies.values()].map(({ pair }) => pair.split('=')[1]));
  for (const secret of [link.split('=')[1], ...cookies]) assert.ok(![stored, ...postern.logs].join().includes(secret));
});

test('a link lasts 10 minutes, and an invitation a day', async (t) => {
  const advance = mockClock(t);
  const links = [
    await linkFor(postern),
    (await postern.must('POST', '/operators', { email: 'new@example.com' })).sign_in_url,
  ];
  const statuses = async (seconds) =>
    advance(seconds) ?? Promise.all(links.map(async (link) => (await send(link)).status));
  assert.deepEqual(await statuses(599), [200, 200]);
  assert.deepEqual(await statuses(1), [400, 200]);
  assert.deepEqual(await statuses(86_400 - 600), [400, 400]);
});

test('a first start prints a link on a terminal, and nowhere else', async () => {
  const cwd = scratchFolder();
  async function banner(isTerminal) {
    const asTerminal = isTerminal ? ['--import', 'data:text/javascript,process.stdout.isTTY=true'] : [];
    const server = launch(process.execPath, [...asTerminal, BIN, 'serve', '--port', '0'], { cwd });
    const [, url] = await server.until(/ at (\S+)\n.*--help/s);
    const [link] = /http\S+token\S+/.exec(server.output.stdout) ?? [];
    const browser = new Visitor({ url, local: (same) => same });
    const outcome = link && (await browser.submit(link, 'Sign in')).path;
    await server.stop();
    return outcome;
  }
  assert.deepEqual([await banner(false), await banner(true), await banner(true)], [undefined, '/dashboard', undefined]);
});

test('without --email the link is for the owner, and never for someone who was invited', async (t) => {
  const fresh = await TestPostern.start();
  t.after(() => fresh.close());
  const { json, run } = cliOf(fresh);
  const { operator: invited } = await json('operators create --email ada@example.com');
  const { operator: owner } = await json('dashboard');
  assert.deepEqual([owner.name, (await json('dashboard --email ADA@example.com')).operator.id], ['Owner', invited.id]);
  await fresh.must('DELETE', `/operators/${owner.id}`);
  assert.equal((await fresh.must('POST', '/operators:link')).operator.name, 'Owner');
  assert.deepEqual(
    [(await run('dashboard --email x@example.com')).code, (await run('dashboard --email', '')).code],
    [1, 2],
  );
});

test('an operator sets a password, stored as argon2id, and signs in with it to the page that they wanted', async () => {
  const { id, email } = await withPassword();
  const { password_hash } = await postern.db
    .selectFrom('operators')
    .selectAll()
    .where('id', '=', id)
    .executeTakeFirst();
  assert.match(password_hash, /^\$argon2id\$/);
  assert.equal(
    (await byPassword(` ${email.toUpperCase()} `, PASSWORD, undefined, '/dashboard/users?search=a')).path,
    '/dashboard/users?search=a',
  );
  for (const next of ['https://evil.example/', '//evil.example/dashboard', '/dashboard/../oauth/authorize'])
    assert.equal((await byPassword(email, PASSWORD, undefined, `/dashboard/sign-in?next=${next}`)).path, '/dashboard');
});

test('a wrong password and an unknown address look alike, and guesses are limited', async () => {
  const { email } = await withPassword();
  const [wrong, unknown] = [await byPassword(email, 'wrong'), await byPassword('nobody@example.com', PASSWORD)];
  assertRefused(wrong, 400, 'wrong_password');
  assert.equal(wrong.words, unknown.words);
  assert.deepEqual(wrong.form('Sign in').fields.email, [email]);
  for (let count = 0; count < 9; count++) await byPassword(email, 'wrong');
  assertRefused(await byPassword(email, PASSWORD), 429, 'too_many_guesses');
  assert.ok(await (await signInOperator(postern, email)).isSignedIn());
});

test('changing a password takes the present one, except just after a link, and ends the other sessions', async (t) => {
  const advance = mockClock(t);
  const { email, browser } = await withPassword();
  const [other, link] = [new Visitor(postern), await linkFor(postern, email)];
  await byPassword(email, PASSWORD, other);
  const change = (typed, by = browser) =>
    by.submit('/dashboard/profile', 'Save changes', { password: 'other good words', ...typed });

  assert.match((await change({})).problemAt('current_password'), /is required/);
  const refused = await change({ current_password: 'wrong', name: 'Kept' });
  assert.deepEqual(
    [refused.problemAt('current_password'), refused.form('Save changes').fields.name],
    ['This is wrong.', ['Kept']],
  );
  assert.doesNotMatch(refused.text, /other good words/);
  assert.match((await change({ current_password: PASSWORD, password: 'short' })).problemAt('password'), /at least 10/);
  assert.equal((await change({ current_password: PASSWORD })).status, 200);
  assert.deepEqual(
    [await browser.isSignedIn(), await other.isSignedIn(), (await send(link)).status],
    [true, false, 400],
  );

  assert.equal((await change({ password: PASSWORD }, await signInOperator(postern, email))).status, 200);
  const late = await signInOperator(postern, email);
  advance(15 * 60);
  assert.equal((await change({}, late)).status, 400);
});

test('a session ends after 2 idle hours and after 12 in all, and a page that polls does not keep it alive', async (t) => {
  const advance = mockClock(t);
  const [idle, busy] = [await signInOperator(postern), await signInOperator(postern)];
  for (let hour = 1; hour <= 12; hour++) {
    advance(3600);
    const { path } = await idle.open('/dashboard', { headers: { 'postern-poll': '1' } });
    assert.deepEqual([path === '/dashboard', await busy.isSignedIn()], [hour < 2, hour < 12], `hour ${hour}`);
  }
});

test('a session can be ended by itself, by another of its operator, and by an admin', async () => {
  for (const end of [
    ({ browser }) => browser.submit('/dashboard', 'Sign out'),
    async ({ email }) => (await signInOperator(postern, email)).submit('/dashboard/profile', 'End'),
    async ({ id }) =>
      (await signInOperator(postern)).submit(`/dashboard/settings/operators/${id}/sign-out`, 'Sign out everywhere'),
    async ({ id }) => {
      for (const disabled of [true, false]) await postern.must('PATCH', `/operators/${id}`, { disabled });
    },
    ({ id }) => postern.must('DELETE', `/operators/${id}`),
  ]) {
    const operator = await newOperator();
    const cookies = new Map(operator.browser.agent.cookies);
    await end(operator);
    operator.browser.agent.cookies = cookies;
    assert.equal(await operator.browser.isSignedIn(), false, String(end));
  }
});

test('an operator invites another, whose link dies if its maker is shut out', async () => {
  const invite = async ({ browser }) => {
    const { words } = await browser.submit('/dashboard/new/operator', 'Save', {
      email: `${unique('guest')}@example.com`,
    });
    return /http\S+token=\w{54}/.exec(words)[0];
  };
  const maker = await newOperator();
  assert.equal((await new Visitor(postern).submit(await invite(maker), 'Sign in')).path, '/dashboard/profile');

  const credential = await postern.credential('postern:admin');
  const links = [
    await invite(maker),
    (await postern.api('POST', '/operators:link', {}, await postern.tokenOf(credential))).body.sign_in_url,
  ];
  assert.equal((await maker.browser.open(`/dashboard/settings/operators/${maker.id}/delete`)).status, 409);
  await postern.must('DELETE', `/operators/${maker.id}`);
  await postern.must('PATCH', `/credentials/${credential.client_id}`, { scopes: ['postern:read'] });
  await postern.must('PATCH', `/credentials/${credential.client_id}`, { scopes: ['postern:admin'] });
  for (const link of links) assertRefused(await send(link), 400, 'invalid_link');
  assertRefused(
    await postern.api(
      'POST',
      '/operators:link',
      {},
      await postern.tokenOf(await postern.credential('postern:read', 'postern:bridge')),
    ),
    403,
    'insufficient_scope',
  );
});

test("no user's sign-in, password or token opens any page, and no operator's session opens the API", async () => {
  const operator = await withPassword();
  const client = await newClient();
  const user = { ...USER, email: operator.email, sub: operator.id };
  const { visitor } = await openAccount(postern, client.resource, user);
  const tokens = [(await client.signIn(user)).access_token, await postern.tokenOf(ADMIN)];
  const cookies = [...visitor.agent.cookies.values()].map(({ pair }) => pair.split('=')[1]);
  for (const method of ['GET', 'POST']) {
    assert.ok(routes(method).length > 40);
    for (const [index, path] of routes(method).entries()) {
      const token = [...tokens, ...cookies][index % 3];
      const headers = { authorization: `Bearer ${token}`, cookie: `postern_dashboard_session=${token}` };
      assert.equal(
        (await send(postern.url + path, { method, headers })).location?.pathname,
        '/dashboard/sign-in',
        path,
      );
    }
  }

  const { connection } = await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  await postern.must('POST', '/users', {
    connection_id: connection.id,
    email: operator.email,
    password: 'the password of a user',
  });
  assertRefused(await byPassword(operator.email, 'the password of a user'), 400, 'wrong_password');
  const cookie = [...operator.browser.agent.cookies.values()].map(({ pair }) => pair).join('; ');
  assertRefused(await send(`${postern.url}/api/v1/resources`, { headers: { cookie } }), 401, 'invalid_token');
});

test("every form needs its own session's CSRF token, from Postern's own page", async () => {
  const [browser, other] = [await signInOperator(postern), await signInOperator(postern)];
  const tokenOf = async (visitor) => (await visitor.open('/dashboard')).form('Sign out').fields.csrf_token[0];
  const [own, foreign] = [await tokenOf(browser), await tokenOf(other)];
  for (const path of [...routes('POST'), '/dashboard/sign-in', '/dashboard/link']) {
    for (const [csrf_token, site] of [[undefined], [foreign], [own, 'same-site']]) {
      const headers = site ? { 'sec-fetch-site': site } : {};
      assert.equal((await browser.open(path, { form: { csrf_token }, headers })).reason, 'invalid_csrf_token', path);
    }
  }
  assert.ok(await browser.isSignedIn());
});

test('on https the cookies are Secure and bound to the host', async (t) => {
  const secure = await TestPostern.start({ POSTERN_URL: 'https://auth.example.com' });
  t.after(() => secure.close());
  const { agent } = await signInOperator(secure);
  assert.equal(agent.received.length, 2);
  for (const line of agent.received) assert.match(line, /^__Host-.*path=\/;.*samesite=lax; secure; httponly/);
});

test('a new address does not reset the limit on guessing the present password', async () => {
  const { browser } = await withPassword();
  const save = (typed) => browser.submit('/dashboard/profile', 'Save changes', typed);
  const guess = { current_password: 'wrong', password: 'other good words' };
  for (let count = 0; count < 10; count++) await save(guess);
  await save({ email: 'moved@example.com' });
  assertRefused(await save(guess), 429, 'too_many_guesses');
});

test('a wrong current password is recorded as a failure of that operator', async () => {
  const { id, browser } = await withPassword();
  await browser.submit('/dashboard/profile', 'Save changes', { current_password: 'wrong', password: 'other words' });
  const { events } = await postern.must('GET', `/events?actor_id=${id}&outcome=failure`);
  assert.deepEqual(
    events.map(({ type, reason }) => [type, reason]),
    [['operator.set_password', 'wrong_password']],
  );
});
