import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ROLES } from '../../dist/src/management/actor.js';
import { actorOf } from '../../dist/src/modules/operators/sessions.js';
import { registry } from '../../dist/src/modules/registry.js';
import { foundCompany } from '../support/company.js';
import { newServer } from '../support/config.js';
import { linkFor, newOperator, signInOperator, Visitor } from '../support/dashboard.js';
import { TestClient } from '../support/flow.js';
import { assertRefused } from '../support/http.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();

const OWN_PROFILE = [
  'updateProfile',
  'endOwnSession',
  'offerSecondFactor',
  'confirmSecondFactor',
  'removeSecondFactor',
];
/** The changes that each role may make. A new operation is refused to both, unless someone adds it here. */
const CHANGES = { viewer: OWN_PROFILE, support: [...OWN_PROFILE, 'updateUser', 'revokeUser', 'deleteConsent'] };
/** It sends the gateway's secret headers. */
const ADMIN_READS = ['checkToolRules'];

const actorWith = (role) => actorOf({ operator: { id: 'opr_test', fields: { role } }, session: { id: 'ses_test' } });

test('each role runs the operations of the registry that it should, and no other', async () => {
  const { execute } = postern.server.management;
  // Input is validated after the actor is authorized, so a permitted call stops there, and changes nothing.
  const input = { query: { not_a_parameter: 'x' } };
  for (const role of Object.keys(ROLES))
    for (const operation of registry.operations) {
      const { kind, name } = operation;
      const may = role === 'admin' || (kind === 'read' ? !ADMIN_READS.includes(name) : CHANGES[role].includes(name));
      const reason = may ? 'invalid_argument' : 'insufficient_scope';
      await assert.rejects(execute(actorWith(role), operation, input), { reason }, `${role} ${name}`);
    }
});

test('support can disable a user, and can change nothing else of them, also in a dry run', async () => {
  const run = (role, body, query) =>
    postern.server.management.execute(actorWith(role), registry.entity('user').update, { params, body, query });
  await postern.must('POST', '/connections', { type: 'password', name: 'Passwords' });
  const params = { user_id: (await postern.must('POST', '/users', { email: 'ada@example.com' })).user.id };
  assert.equal((await run('support', { disabled: true })).user.disabled, true);
  for (const body of [
    { disabled: false },
    { disabled: null },
    { roles: ['admin'] },
    { disabled: true, email: 'a@b.example' },
  ])
    for (const query of [{}, { dry_run: true }])
      await assert.rejects(run('support', body, query), { reason: 'insufficient_scope' });
  await assert.rejects(run('viewer', { disabled: true }, { dry_run: true }), { reason: 'insufficient_scope' });
});

test('a login backend cannot enable a user whom support has disabled', async () => {
  const client = await TestClient.register(postern, await postern.resource());
  await client.signIn({ sub: 'leaver', email: 'leaver@example.com' });
  const [{ id }] = (await postern.must('GET', '/users?sub=leaver')).users;
  const support = await newOperator(postern, 'support');
  await support.submit(await support.submit(`/dashboard/users/${id}`, 'Disable'), 'Disable user');
  const token = await postern.tokenOf(await postern.credential('postern:bridge'));
  assertRefused(await postern.api('PATCH', `/users/${id}`, { disabled: false }, token), 403, 'insufficient_scope');
});

test('no page offers a role what it may not do, and a forged request changes nothing', async (t) => {
  const server = await newServer(t);
  await foundCompany(t, server);
  const kindOf = (url) => url.replace(/\b([a-z\d]+)_[A-Za-z\d]{22,}/g, '$1').replace(/[?#].*/, '');
  /** Follows one link of each kind. Returns the address of each form. */
  async function formsOf(operator) {
    const [waiting, forms] = [new Map([['/dashboard', '/dashboard']]), new Map()];
    for (const url of waiting.values()) {
      const page = await operator.open(url);
      assert.equal(page.status, 200, url);
      for (const link of page.all('a').map((each) => each.getAttribute('href')))
        if (link.startsWith('/dashboard') && !waiting.has(kindOf(link))) waiting.set(kindOf(link), link);
      for (const form of page.all('form').filter((each) => each.getAttribute('method') === 'post'))
        forms.set(kindOf(form.getAttribute('action')), form.getAttribute('action'));
    }
    return forms;
  }
  const own = ['/dashboard/profile', '/dashboard/profile/second-factor', '/dashboard/sign-out'];
  const ofUsers = [
    'consents/usrcnst/revoke',
    'users/usr/disable',
    'users/usr/sign-out',
    'users/usr/organizations/acme/sign-out',
    'users/guest/disable',
    'users/guest/sign-out',
  ];
  const all = await formsOf(await signInOperator(server));
  assert.ok(all.size > 60, String(all.size));
  for (const [role, expected] of Object.entries({
    viewer: own,
    support: [...own, ...ofUsers.map((each) => `/dashboard/${each}`)],
  })) {
    const operator = await newOperator(server, role);
    assert.deepEqual([...(await formsOf(operator)).keys()].sort(), expected.toSorted(), role);
    const [csrf_token] = (await operator.open('/dashboard')).form('Sign out').fields.csrf_token;
    const changes = async () => (await server.must('GET', '/events?only=changes')).total_size;
    const before = await changes();
    for (const [kind, url] of all)
      if (!expected.includes(kind))
        assert.equal(
          (await operator.open(url, { form: { csrf_token, confirmed: 'yes' } })).status,
          403,
          `${role} ${url}`,
        );
    assert.equal(await changes(), before);
  }
});

test('a new operator is a viewer in the dashboard and an admin in the API, and a profile has no role', async () => {
  const admin = await signInOperator(postern);
  await admin.submit('/dashboard/new/operator', 'Save', { email: 'new@example.com' });
  const [added] = (await postern.must('GET', '/operators?email=new@example.com')).operators;
  const { operator } = await postern.must('POST', '/operators', { email: 'api@example.com' });
  assert.deepEqual([added.role, operator.role], ['viewer', 'admin']);
  assertRefused(await postern.api('PATCH', `/operators/${added.id}`, { role: null }), 400, 'invalid_argument');

  const updateProfile = registry.operations.find(({ name }) => name === 'updateProfile');
  const raising = postern.server.management.execute(actorWith('viewer'), updateProfile, { body: { role: 'admin' } });
  await assert.rejects(raising, { reason: 'invalid_argument' });
});

test('the last admin cannot be demoted, also when two are demoted at once', async (t) => {
  const server = await newServer(t);
  const admins = [await newOperator(server, 'admin'), await newOperator(server, 'admin')];
  await server.must('POST', '/operators', { email: 'off@example.com', disabled: true });
  const answers = await Promise.all(
    admins.map(({ account }) => server.api('PATCH', `/operators/${account.id}`, { role: 'support' })),
  );
  assert.deepEqual(answers.map(({ status }) => status).sort(), [200, 409]);
  assert.match(answers.find(({ status }) => status === 409).body.message, /last admin/);
});

test('a demotion takes effect in an open session, and ends the links that the operator made', async () => {
  await linkFor(postern);
  const operator = await newOperator(postern, 'admin');
  const form = await operator.open('/dashboard/new/organization');
  const invited = await operator.submit('/dashboard/new/operator', 'Save', {
    email: 'friend@example.com',
    role: 'admin',
  });
  await postern.must('PATCH', `/operators/${operator.account.id}`, { role: 'viewer' });
  const refused = await operator.submit(form, 'Save', { display_name: 'Acme' });
  assert.deepEqual([refused.status, /Your role is viewer/.test(refused.words)], [403, true]);
  const [link] = /http\S+postern_op_[\w-]+/.exec(invited.text);
  assert.equal((await new Visitor(postern).open(link)).status, 400);
});

test('disabling an operator lists the credentials that they hold, and offers to disable them', async () => {
  const leaver = await newOperator(postern, 'admin');
  const create = async (name, scope) => {
    const { text } = await leaver.submit('/dashboard/new/credential', 'Save', { name, scopes: [scope] });
    const [, client_id, client_secret] = /POSTERN_CLIENT_ID=(\w+)\s+POSTERN_CLIENT_SECRET=([\w-]+)/.exec(text);
    return { client_id, client_secret };
  };
  const [own, backend] = [await create('Own', 'postern:admin'), await create('Backend', 'postern:bridge')];
  const second = await postern.api(
    'POST',
    '/credentials',
    { name: 'Second', scopes: ['postern:admin'] },
    await postern.tokenOf(own),
  );
  const [rotated, other] = [await postern.credential('postern:admin'), await postern.credential('postern:admin')];
  await leaver.submit(`/dashboard/settings/credentials/${rotated.client_id}`, 'Rotate secret');
  const { id } = leaver.account;
  assert.equal((await postern.must('GET', `/credentials/${own.client_id}`)).client.created_by, id);

  // Replacing a credential must not hide what was created with it.
  const passing = await create('Passing', 'postern:admin');
  const third = await postern.api(
    'POST',
    '/credentials',
    { name: 'Third', scopes: ['postern:admin'] },
    await postern.tokenOf(passing),
  );
  await postern.must('DELETE', `/credentials/${passing.client_id}`);

  const admin = await signInOperator(postern);
  const question = await admin.submit(`/dashboard/settings/operators/${id}/settings`, 'Disable');
  const offered = question.all('input').filter((each) => each.getAttribute('name') === 'also');
  assert.deepEqual(
    offered.map((each) => each.getAttribute('value')).sort(),
    [own.client_id, backend.client_id, second.body.client.id, third.body.client.id, rotated.client_id].sort(),
  );
  const page = await admin.submit(question, 'Disable operator');
  const statuses = await Promise.all(
    [own, rotated, backend, other].map(async (each) => (await postern.requestToken(each)).status),
  );
  assert.deepEqual(statuses, [401, 401, 200, 200]);
  assert.match(page.words, /may still have a secret of the credential “Backend”/);
  const { warnings } = await postern.must('PATCH', `/operators/${id}`, { disabled: true });
  assert.deepEqual(
    warnings.map((warning) => warning.split('run: ')[1]),
    [`postern credentials disable ${backend.client_id}`],
  );
});
