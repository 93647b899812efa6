import assert from 'node:assert/strict';
import { test } from 'node:test';
import { dashboardRoutes } from '../../../dist/src/interfaces/dashboard/routes.js';
import { linkFor, signInOperator, Visitor } from '../../support/dashboard.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock, TestPostern, unique } from '../../support/postern.js';
import { holdBefore, slowDatabase } from '../../support/races.js';
import {
  codeOf,
  keyOn,
  SET_UP,
  setUpSecondFactor,
  withSecondFactor,
  wrongCodeOf,
} from '../../support/second-factor.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const PASSWORD = 'a few good words';
const CODE = '/dashboard/sign-in/code';
const REMOVE = `${SET_UP}/remove`;

const routes = (method) =>
  dashboardRoutes({})
    .stack.filter(({ methods, path }) => methods.includes(method) && !/sign-in|\/link$/.test(path))
    .map(({ path }) => path.replace(/[:*]\w+/g, 'x'));

/** An operator with a password and a second factor, at a time when none of the codes around now has been used. */
async function guarded(t, server = postern) {
  const advance = mockClock(t);
  const operator = await withSecondFactor(server, { password: PASSWORD });
  advance(120);
  return { ...operator, advance };
}

async function unguarded(server = postern) {
  const { operator } = await server.must('POST', '/operators', { email: `${unique('operator')}@example.com` });
  const browser = await signInOperator(server, operator.email);
  await browser.submit('/dashboard/profile', 'Save changes', { password: PASSWORD });
  return { ...operator, browser };
}

async function givePassword(email, { server = postern, at = '/dashboard', password = PASSWORD } = {}) {
  const browser = new Visitor(server);
  const page = await browser.submit(at, 'Sign in', { email, password });
  return { browser, page, give: (code) => browser.submit(page, 'Sign in', { code }) };
}

const signIn = async (email, code) => (await givePassword(email)).give(code);
const byLink = async (email, code) => new Visitor(postern).submit(await linkFor(postern, email), 'Sign in', { code });
const outcomeOf = ({ reason, path }) => reason ?? path;
const hasFactor = async (id) => (await postern.must('GET', `/operators/${id}`)).operator.has_second_factor;

async function ownServer(t) {
  const server = await TestPostern.start({ POSTERN_SIGNING_ALG: 'ES256' });
  t.after(() => server.close());
  return server;
}

test('a key counts only once a code has confirmed it, and that ends the other sessions and links', async () => {
  const { id, email, browser } = await unguarded();
  const key = keyOn(await browser.open(SET_UP));
  const refused = await browser.submit(SET_UP, 'Turn on', { new_code: wrongCodeOf(key) });
  assert.match(refused.problemAt('new_code'), /^This is wrong/);
  assert.deepEqual([keyOn(refused), await hasFactor(id)], [key, false]);
  const [other, link] = [await givePassword(email), await linkFor(postern, email)];
  assert.equal(other.page.path, '/dashboard');
  assert.notEqual(keyOn(await other.browser.open(SET_UP)), key);

  assert.equal(await setUpSecondFactor(browser), key);
  assert.deepEqual(
    [await hasFactor(id), await browser.isSignedIn(), await other.browser.isSignedIn(), (await send(link)).status],
    [true, true, false, 400],
  );
  assert.notEqual(keyOn(await browser.open(SET_UP)), key);
});

test('the code that confirmed a key does not sign in', async (t) => {
  mockClock(t);
  const { email, key } = await withSecondFactor(postern, { password: PASSWORD });
  assertRefused(await signIn(email, codeOf(key)), 400, 'totp_code_used');
});

test('the password leads only to the page for the code, and the code to the page that was wanted', async (t) => {
  const { id, email, key } = await guarded(t);
  const { browser, page, give } = await givePassword(email, { at: '/dashboard/users?search=a' });
  assert.ok(page.words.includes(`postern dashboard --reset-second-factor --email ${email}`));
  const cookies = [...browser.agent.cookies.values()].map(({ pair }) => pair);
  const challenge = cookies.find((pair) => pair.includes('challenge')).split('=')[1];
  const headers = { cookie: [...cookies, `postern_dashboard_session=${challenge}`].join('; ') };
  for (const method of ['GET', 'POST'])
    for (const path of routes(method))
      assert.equal(
        (await send(postern.url + path, { method, headers })).location?.pathname,
        '/dashboard/sign-in',
        path,
      );
  assert.equal((await browser.open(CODE, { form: { code: codeOf(key) } })).reason, 'invalid_csrf_token');

  const refused = await give(wrongCodeOf(key));
  assertRefused(refused, 400, 'wrong_totp_code');
  assert.equal((await browser.submit(refused, 'Sign in', { code: codeOf(key) })).path, '/dashboard/users?search=a');
  const [asked, failed, entered] = (await postern.events({ actor_id: id })).slice(-3);
  assert.deepEqual([asked.type, failed.reason], ['operator.challenge', 'wrong_totp_code']);
  assert.match(failed.hint, /operators reset-second-factor opr_/);
  assert.match(entered.message, /with a password and a code/);
  assert.ok(!(await postern.stored()).includes(challenge));
});

test('a code may be typed as people do, and what cannot be a code costs no guess', async (t) => {
  const { email, key, advance } = await guarded(t);
  const { give } = await givePassword(email);
  for (const code of ['', ' ', '12345', '1234567', 'abcdef', '١٢٣٤٥٦', '1e5000'])
    assertRefused(await give(code), 400, 'invalid_argument');
  for (const typed of [
    (code) => code.replace(/.../, '$& '),
    (code) => ` ${code.replace(/.../, '$&-')}\n`,
    (code) => `\u200e${code.replace(/.../, '$&\u00a0')}`,
    (code) => code.replace(/\d/g, (digit) => String.fromCharCode(0xff10 + Number(digit))),
  ]) {
    advance(30);
    assert.equal(outcomeOf(await signIn(email, typed(codeOf(key)))), '/dashboard');
  }
});

test('a clock may be one step off either way, and a code takes the earlier ones with it', async (t) => {
  const { email, key } = await guarded(t);
  const outcomes = [];
  for (const steps of [-2, 2, -1, -1, 1, 0]) outcomes.push(outcomeOf(await signIn(email, codeOf(key, steps))));
  assert.deepEqual(outcomes, [
    'wrong_totp_code',
    'wrong_totp_code',
    '/dashboard',
    'totp_code_used',
    '/dashboard',
    'totp_code_used',
  ]);
});

test('a code works once, also when it is sent to two nodes at the same time', async (t) => {
  const { email, key } = await guarded(t);
  const nodes = [postern, await postern.secondNode(t)];
  const waiting = [];
  for (let index = 0; index < 4; index++) waiting.push(await givePassword(email, { server: nodes[index % 2] }));
  for (const node of nodes) slowDatabase(t, node);
  const answers = await Promise.all(waiting.map(({ give }) => give(codeOf(key))));
  assert.deepEqual(answers.map(outcomeOf).sort(), ['/dashboard', ...Array(3).fill('totp_code_used')]);
});

test('of many guesses at once only five are checked', async (t) => {
  const { email, key } = await guarded(t);
  const { give } = await givePassword(email);
  slowDatabase(t, postern);
  const answers = await Promise.all(Array.from({ length: 20 }, () => give(wrongCodeOf(key))));
  assert.deepEqual(answers.map(outcomeOf).sort(), [
    ...Array(15).fill('too_many_guesses'),
    ...Array(5).fill('wrong_totp_code'),
  ]);
});

test('all forms share one limit, which no password, new sign-in or right code resets', async (t) => {
  const { email, key, browser, advance } = await guarded(t);
  const offered = keyOn(await browser.open(SET_UP));
  const forms = [
    (code) => signIn(email, code),
    (code) => byLink(email, code),
    (code) => browser.submit(REMOVE, 'Remove', { code }),
    (code) => browser.submit(SET_UP, 'Replace', { new_code: codeOf(offered), code }),
  ];
  for (const form of forms) assertRefused(await form(wrongCodeOf(key)), 400, 'wrong_totp_code');
  assert.equal(outcomeOf(await signIn(email, codeOf(key))), '/dashboard');
  const slip = { new_code: wrongCodeOf(offered), code: codeOf(key, 1) };
  assertRefused(await browser.submit(SET_UP, 'Replace', slip), 400, 'wrong_totp_code');
  await browser.submit('/dashboard/profile', 'Save changes', { current_password: PASSWORD, password: PASSWORD });

  for (const form of forms) assertRefused(await form(codeOf(key, 1)), 429, 'too_many_guesses');
  const other = await withSecondFactor(postern);
  assert.equal((await byLink(other.email, codeOf(other.key, 1))).status, 200);
  advance(15 * 60);
  assert.equal(outcomeOf(await signIn(email, codeOf(key))), '/dashboard');
});

test('patience gets 20 guesses a day, and a reset lifts the limit', async (t) => {
  const { id, email, key, advance } = await guarded(t);
  for (let round = 0; round < 4; round++) {
    const { give } = await givePassword(email);
    for (let count = 0; count < 5; count++) assertRefused(await give(wrongCodeOf(key)), 400, 'wrong_totp_code');
    advance(15 * 60);
  }
  assertRefused(await signIn(email, codeOf(key)), 429, 'too_many_guesses', /within a day; try again in 23 hours/);
  await postern.must('POST', `/operators/${id}:reset_second_factor`);
  await setUpSecondFactor((await givePassword(email)).browser);
});

test('the wait for a code ends after 5 minutes, with its use, and with whatever signs the operator out', async (t) => {
  const { id, email, key, browser, advance } = await guarded(t);
  for (const end of [
    () => advance(5 * 60),
    ({ give }) => give(codeOf(key, -1)),
    () => browser.submit('/dashboard/profile', 'Save changes', { current_password: PASSWORD, password: PASSWORD }),
    () => postern.must('POST', `/operators/${id}:revoke`),
    async () => {
      for (const disabled of [true, false]) await postern.must('PATCH', `/operators/${id}`, { disabled });
    },
    () => postern.must('POST', `/operators/${id}:reset_second_factor`),
  ]) {
    const waiting = await givePassword(email);
    const cookies = new Map(waiting.browser.agent.cookies);
    await end(waiting);
    waiting.browser.agent.cookies = cookies;
    const refused = await waiting.give(codeOf(key));
    assert.deepEqual(
      [refused.reason, 'password' in refused.form('Sign in').fields],
      ['sign_in_expired', true],
      String(end),
    );
  }
});

test('a password that was checked just before the factor was set up does not sign in', async (t) => {
  const { email, browser } = await unguarded();
  const finish = await holdBefore(t, postern, /insert into "guesses"/, () => givePassword(email));
  await setUpSecondFactor(browser);
  assert.equal(await (await finish()).browser.isSignedIn(), false);
});

test('a code that was checked just before a reset does not sign in', async (t) => {
  const { id, email, key } = await guarded(t);
  const { browser, give } = await givePassword(email);
  const finish = await holdBefore(t, postern, /update "guesses"/, () => give(codeOf(key)));
  await postern.must('POST', `/operators/${id}:reset_second_factor`);
  assertRefused(await finish(), 409, 'conflict');
  assert.equal(await browser.isSignedIn(), false);
});

test('links and invitations ask for the code too, and a new password leaves the factor', async (t) => {
  const { id, email, key, advance } = await guarded(t);
  const browser = new Visitor(postern);
  const invitation = (await postern.must('POST', `/operators/${id}:invite`)).sign_in_url;
  for (const link of [invitation, await linkFor(postern, email)]) {
    advance(30);
    browser.agent.cookies.clear();
    assertRefused(await browser.submit(link, 'Sign in', { code: undefined }), 400, 'invalid_argument');
    const refused = await browser.submit(link, 'Sign in', { code: wrongCodeOf(key) });
    assert.equal(await browser.isSignedIn(), false);
    assert.equal((await browser.submit(refused, 'Sign in', { code: codeOf(key) })).path, '/dashboard');
    assertRefused(await send(link), 400, 'invalid_link');
  }
  await browser.submit('/dashboard/profile', 'Save changes', { password: 'other good words' });
  assert.equal((await givePassword(email, { password: 'other good words' })).page.path, CODE);
});

test('replacing a factor takes a code of each key, and removing it a code', async (t) => {
  const { id, email, key, browser, advance } = await guarded(t);
  const other = await givePassword(email);
  await other.give(codeOf(key, -1));
  const next = keyOn(await browser.open(SET_UP));
  const replace = (code) => browser.submit(SET_UP, 'Replace', { new_code: codeOf(next), code });
  assert.match((await replace('')).problemAt('code'), /is required/);
  assert.match((await replace(codeOf(next))).problemAt('code'), /is wrong/);
  assert.match((await replace(codeOf(key, -1))).problemAt('code'), /used already/);
  assert.match((await replace(codeOf(key))).words, /is set up/);
  assert.equal(await other.browser.isSignedIn(), false);

  advance(30);
  assertRefused(await signIn(email, codeOf(key)), 400, 'wrong_totp_code');
  assertRefused(await browser.submit(REMOVE, 'Remove'), 400, 'invalid_argument');
  assert.match((await browser.submit(REMOVE, 'Remove', { code: codeOf(next) })).words, /is removed/);
  assert.equal((await givePassword(email)).page.path, '/dashboard');
  const changes = (await postern.events({ actor_id: id })).filter(({ type, reason }) => /factor/.test(type) && !reason);
  assert.deepEqual(
    changes.map(({ message }) => message),
    ['set up a second factor', 'replaced their second factor', 'removed their second factor'],
  );
});

test('no key is in the database, the log, an event, an answer or an export', async (t) => {
  const { id, email, key, browser } = await guarded(t);
  const offered = keyOn(await browser.open(SET_UP));
  await signIn(email, wrongCodeOf(key));
  const answers = await Promise.all([`/operators/${id}`, '/config'].map((route) => postern.must('GET', route)));
  const all = [JSON.stringify([answers, await postern.events()]), await postern.stored(), ...postern.logs].join();
  assert.deepEqual([all.includes(id), all.includes(key), all.includes(offered)], [true, false, false]);
  assert.doesNotMatch(JSON.stringify(answers), /sealed|totp/i);
});

test('the owner, who has no address or password, signs in by link and code, and the command resets that', async (t) => {
  const server = await ownServer(t);
  const { run } = cliOf(server);
  const linkIn = ({ stdout }) => /http\S+/.exec(stdout)[0];
  const browser = await signInOperator(server);
  const key = await setUpSecondFactor(browser);
  const printed = await run('dashboard');
  assert.match(printed.stdout, /as Owner, with a code/);
  const page = await browser.open(linkIn(printed));
  assert.match(page.words, /postern dashboard --reset-second-factor$/);
  assert.equal((await browser.submit(page, 'Sign in', { code: codeOf(key, 1) })).path, '/dashboard');

  const links = async () => (await server.events({ type: 'operator.link' })).length;
  const before = await links();
  const reset = await run('dashboard --reset-second-factor');
  assert.equal(await links(), before + 1);
  assert.match(reset.stdout, /second factor is removed/);
  assert.equal(await browser.isSignedIn(), false);
  assert.equal((await browser.submit(linkIn(reset), 'Sign in')).path, '/dashboard');
  const [event] = await server.events({ type: 'operator.reset_second_factor' });
  assert.match(`${event.actor_id} ${event.message}`, /^admin Reset the second factor of the operator opr_/);
  assert.match((await run('dashboard --reset-second-factor')).stderr, /had no second factor/);
});

test('the command that resets a factor makes one link, and none for an operator who cannot sign in', async () => {
  const { run } = cliOf(postern);
  const { id, email } = await withSecondFactor(postern);
  const links = async () =>
    (await postern.events({ type: 'operator.link', outcome: 'success' }))
      .map(({ message }) => message)
      .filter((message) => message.includes(id));
  const reset = () => run(`dashboard --reset-second-factor --email ${email}`);
  const before = await links();

  await postern.must('PATCH', `/operators/${id}`, { disabled: true });
  assert.match((await reset()).stderr, /is disabled/);
  assert.ok(await hasFactor(id));
  await postern.must('PATCH', `/operators/${id}`, { disabled: false });
  await reset();
  assert.deepEqual(await links(), [...before, `Make a dashboard link for the operator ${id}`]);
});

test('an admin or another operator resets a factor, and nobody else', async () => {
  const { run } = cliOf(postern);
  const pageOf = (id) => `/dashboard/settings/operators/${id}/reset-second-factor`;
  for (const reset of [
    ({ email }) => run(`dashboard --reset-second-factor --email ${email}`),
    ({ email }) => run(`operators reset-second-factor ${email}`),
    async ({ id }) => (await signInOperator(postern)).submit(pageOf(id), 'Reset second factor'),
  ]) {
    const operator = await withSecondFactor(postern);
    await reset(operator);
    assert.deepEqual(
      [await hasFactor(operator.id), await operator.browser.isSignedIn()],
      [false, false],
      String(reset),
    );
  }

  const { id, browser } = await withSecondFactor(postern);
  const { fields } = (await browser.open('/dashboard')).form('Sign out');
  assertRefused(await browser.open(pageOf(id), { form: fields }), 409, 'conflict');
  const token = await postern.tokenOf(await postern.credential('postern:read', 'postern:bridge', 'postern:clients'));
  for (const [method, route] of [
    ['POST', `/operators/${id}:reset_second_factor`],
    ['PATCH', '/operator_policy'],
  ])
    assertRefused(await postern.api(method, route, {}, token), 403, 'insufficient_scope');
  assertRefused(await postern.api('POST', '/operators/none:reset_second_factor'), 404, 'not_found');
  assert.ok(await hasFactor(id));
});

test('where it is required, a session without one can only set one up or sign out, on every node', async (t) => {
  const server = await ownServer(t);
  const node = await server.secondNode(t);
  const { email, browser } = await unguarded(server);
  const { fields } = (await browser.open('/dashboard')).form('Sign out');
  await node.must('PATCH', '/operator_policy', { require_second_factor: true });

  for (const path of routes('GET')) assert.equal((await browser.open(path)).path, SET_UP, path);
  for (const path of routes('POST').filter((each) => ![SET_UP, '/dashboard/sign-out'].includes(each)))
    assert.equal((await browser.open(path, { form: fields })).reason, 'second_factor_required', path);
  assert.match((await server.events({ reason: 'second_factor_required' }))[0].hint, /postern operators policy/);
  const second = await givePassword(email, { server });
  assert.equal((await second.browser.submit(second.page, 'Sign out')).path, '/dashboard/sign-in');

  const key = await setUpSecondFactor(browser);
  assert.equal((await browser.open('/dashboard/users')).path, '/dashboard/users');
  assert.equal((await browser.open('/dashboard/profile')).link('Remove'), undefined);
  const removal = { ...fields, opened: 'code=', code: codeOf(key, 1) };
  assertRefused(await browser.open(REMOVE, { form: removal }), 403, 'second_factor_required');
  await browser.submit('/dashboard/settings/operators', 'Make it optional');
  assert.match((await browser.open(REMOVE, { form: removal })).words, /is removed/);
});

test('the dashboard, the command and the API set one switch, which is off at first', async (t) => {
  const server = await ownServer(t);
  const { run, json } = cliOf(server);
  const isRequired = async () => (await server.must('GET', '/operator_policy')).operator_policy.require_second_factor;
  assert.match((await run('operators policy')).stdout, /optional/);
  const browser = await signInOperator(server);
  const question = await browser.open((await browser.open('/dashboard/settings/operators')).link('Require it of all'));
  assert.match(question.words, /1 operator must set up a second factor.*You have none yet/);
  assert.deepEqual([(await browser.submit(question, 'Require it')).path, await isRequired()], [SET_UP, true]);

  assert.deepEqual(await json('operators policy --no-require-second-factor'), {
    operator_policy: { require_second_factor: false },
  });
  assert.match((await run('operators policy --require-second-factor')).stdout, /required of every operator/);
  assertRefused(
    await server.api('PATCH', '/operator_policy', { require_second_factor: 'maybe' }),
    400,
    'invalid_argument',
  );
  await server.must('PATCH', '/operator_policy', {});
  assert.ok(await isRequired());
  assert.match((await server.events({ type: 'policy.update' }))[0].message, /require_second_factor=true/);
});
