import assert from 'node:assert/strict';
import { test } from 'node:test';
import { USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function begun(options) {
  const flow = (await newClient(options)).flow();
  await flow.begin();
  return flow;
}
const usersOf = async ({ resource }) =>
  (await postern.must('GET', `/users?connection_id=${resource.connection.id}`)).users;

test('the login URL keeps its own query and fragment, and gains two URL-safe values', async () => {
  const client = await newClient({
    connection: { login_url: 'https://app.example.com/login?next=%2Fa%20b&flag#/spa' },
  });
  const { location } = await client.flow().begin();
  assert.match(
    location.href,
    /^https:\/\/app\.example\.com\/login\?next=%2Fa%20b&flag&login_request_id=\w+&state=[\w-]+#\/spa$/,
  );
});

test('every attribute is kept, and unknown, null and empty members are ignored', async () => {
  const client = await newClient();
  const profile = {
    ...USER,
    given_name: '名',
    family_name: 'Ñ',
    name: 'Full Name',
    preferred_username: 'handle',
    picture: 'https://app.example.com/a.png',
    gender: 'other',
    locale: 'de-CH',
    email_verified: false,
    phone_number: '+14155550100',
    phone_number_verified: true,
    roles: ['editor'],
    groups: ['a', 'b'],
    custom_attributes: { nested: { list: [1, null] } },
  };
  await client.signIn({ ...profile, password_hash: 'unknown member' });
  const [{ id, connection_id: _, create_time: _c, update_time: _u, last_login_time: _l, ...stored }] =
    await usersOf(client);
  assert.deepEqual(stored, { ...profile, disabled: false });

  const blanks = Object.keys({ ...profile, allowed_scopes: 0, organization_external_id: 0, login_failed: 0 });
  for (const blank of [null, '']) {
    const { claims } = await client.signIn({ ...Object.fromEntries(blanks.map((name) => [name, blank])), ...USER });
    assert.deepEqual(
      [claims.name, claims.roles, claims.oid, claims.scope],
      [undefined, undefined, undefined, 'todo:read todo:write'],
    );
  }
  assert.deepEqual(
    (await usersOf(client)).map((user) => user.id),
    [id],
  );
});

test('values as backends really hold them are taken', async () => {
  const user = {
    sub: 42,
    email: ' User@Example.com ',
    email_verified: 1,
    roles: 'editor',
    groups: [7],
    custom_attributes: [],
  };
  const { claims } = await (await newClient()).signIn({
    ...user,
    phone_number: '+1 (415) 555-0100',
    organization_external_id: 9,
  });
  assert.deepEqual(
    [claims.sub, claims.email, claims.email_verified, claims.roles, claims.groups, claims.external_oid],
    ['42', 'User@Example.com', true, ['editor'], ['7'], '9'],
  );
});

test('a bad user is refused by field, stores nothing, and leaves the request open', async () => {
  const flow = await begun();
  const organizations = await postern.count('organizations');
  for (const [change, message] of [
    [{ sub: undefined }, /^sub is required$/],
    [{ sub: '' }, /^sub is required$/],
    [{ sub: '  ' }, /^sub must not be blank$/],
    [{ sub: 2 ** 53 }, /^sub is a number/],
    [{ sub: 1.5 }, /^sub is a number/],
    [{ sub: { id: 1 } }, /^sub must be a string$/],
    [{ email: null }, /^email is required$/],
    [{ email: 'nobody' }, /^email must be an email address$/],
    [{ phone_number: '555' }, /^phone_number must be in E\.164/],
    [{ roles: [{}] }, /^roles\[0\] must be a string$/],
    [{ email_verified: 'yes' }, /^email_verified must be true or false$/],
    [{ login_failed: 'yes' }, /^login_failed must be true or false$/],
    [{ allowed_scopes: 'todo:read' }, /^allowed_scopes must be a list$/],
  ]) {
    assertRefused(
      await flow.postUser({ ...USER, organization_external_id: 'new', ...change }),
      400,
      'invalid_argument',
      message,
    );
  }
  assertRefused(
    await flow.postUser({ ...USER, custom_attributes: { big: 'x'.repeat(6000) } }),
    400,
    'claims_too_large',
  );
  assert.deepEqual([await usersOf(flow.client), await postern.count('organizations')], [[], organizations]);
  assert.equal((await flow.postUser()).status, 200);
});

test('a sub with NUL or a lone surrogate is refused, so that two users never become one', async () => {
  const flow = await begun();
  for (const sub of ['a\ud800', 'a\udc00', 'a\0b'])
    assertRefused(await flow.postUser({ ...USER, sub }), 400, 'malformed_request', /^sub must not contain/);
  assert.deepEqual(await usersOf(flow.client), []);
});

test('the largest user that is accepted gets a token within 7 KiB, without the groups that do not fit', async () => {
  const client = await newClient();
  const sized = (size) => ({ ...USER, organization_external_id: 'o', custom_attributes: { big: 'x'.repeat(size) } });
  let size = 5000;
  const flow = client.flow();
  await flow.begin();
  while ((await flow.postUser(sized(size))).status === 400) size -= 50;
  assert.ok(size > 3500);
  const { access_token, claims } = await client.signIn({
    ...sized(size),
    groups: ['g'.repeat(200)],
  });
  assert.ok(access_token.length <= 7 * 1024, String(access_token.length));
  assert.equal(claims.groups, undefined);
});

test('posting the same user again is safe, and another user or organization is a conflict', async () => {
  const flow = await begun();
  const answers = await Promise.all([flow.postUser(), flow.postUser(), flow.postUser()]);
  assert.deepEqual(Object.keys(answers[0].body), ['auth_request_id', 'redirect_to']);
  for (const { status, body } of answers) assert.deepEqual([status, body], [200, answers[0].body]);
  for (const other of [
    { ...USER, sub: 'user-2' },
    { ...USER, organization_external_id: 'x' },
    { login_failed: true },
  ]) {
    assertRefused(await flow.postUser(other), 409, 'another_user_posted');
  }
  assert.equal((await usersOf(flow.client)).length, 1);
});

test('an unknown, foreign, expired or used login request is named as such', async (t) => {
  const advance = mockClock(t);
  const [flow, foreign, used] = [await begun(), await begun(), (await newClient()).flow()];
  await used.code();
  assertRefused(await used.postUser({ ...USER, sub: 'another' }), 409, 'login_request_used');

  foreign.loginRequestId = flow.loginRequestId;
  assertRefused(await foreign.postUser(), 404, 'unknown_login_request', /belongs to the connection/);
  foreign.loginRequestId = 'lri_nope';
  assertRefused(await foreign.postUser(), 404, 'unknown_login_request', /unknown/);

  advance(899);
  assert.equal((await flow.postUser()).status, 200);
  advance(1);
  assertRefused(await flow.postUser(), 400, 'login_request_expired');
  assertRefused(await flow.agent.visit(flow.redirectTo), 400, 'login_request_expired');
});

test('login_failed ends the flow with access_denied at the client', async () => {
  const client = await newClient();
  const { error, state, iss, code } = await client.flow().answer({ login_failed: true });
  assert.deepEqual([error, state, iss, code], ['access_denied', 'client-state', client.resource.issuer, undefined]);
  assert.deepEqual(await usersOf(client), []);
});

test('allowed_scopes and role_scopes cap what is granted, and a cap that leaves nothing denies', async () => {
  const role_scopes = { editor: ['todo:read', 'todo:write'], readers: ['todo:read'] };
  const [plain, byRole] = [await newClient(), await newClient({ connection: { role_scopes } })];
  for (const [client, user, scope] of [
    [plain, { allowed_scopes: ['todo:read', 'todo:other'] }, 'todo:read'],
    [byRole, { groups: ['readers'] }, 'todo:read'],
    [byRole, { roles: ['editor'], allowed_scopes: ['todo:write'] }, 'todo:write'],
  ]) {
    assert.equal((await client.signIn({ ...USER, ...user })).claims.scope, scope);
  }
  for (const [client, user] of [
    [plain, { allowed_scopes: [] }],
    [plain, { allowed_scopes: ['todo:other'] }],
    [byRole, { roles: ['constructor', '__proto__'] }],
    [byRole, {}],
  ]) {
    assert.equal((await client.flow().answer({ ...USER, ...user })).error, 'access_denied');
  }
});

test('allowed_domains takes only verified addresses at exactly those domains', async () => {
  const client = await newClient({ connection: { allowed_domains: ['@Example.com'] } });
  const answerTo = (email, email_verified = true) => client.flow().answer({ sub: '1', email, email_verified });
  assert.ok((await answerTo('a@EXAMPLE.com')).code);
  assert.equal((await answerTo('a@example.com', false)).error, 'access_denied');
  for (const email of ['a@sub.example.com', 'a@example.com.other.org', 'a@example.com/other.org', 'a@ex%61mple.com']) {
    assert.equal((await answerTo(email)).error, 'access_denied', email);
  }
});

test('an organization is made once, and signing in to another changes no earlier grant', async () => {
  const client = await newClient();
  const signIn = (organization_external_id, role) =>
    client.signIn({ ...USER, organization_external_id, roles: [role] });
  const [first, second, again] = [
    await signIn('one', 'admin'),
    await signIn('two', 'guest'),
    await signIn('one', 'guest'),
  ];
  assert.equal(again.claims.oid, first.claims.oid);
  assert.notEqual(second.claims.oid, first.claims.oid);
  const refreshed = await postern.introspect((await client.refresh(first.refresh_token)).body.access_token);
  assert.deepEqual([refreshed.external_oid, refreshed.roles], ['one', ['admin']]);
});
