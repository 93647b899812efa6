import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { registry } from '../../../dist/src/modules/registry.js';
import { CONFIG, LOGIN, newServer, TODO } from '../../support/config.js';
import { allowed, atSignIn, clientWith, submit } from '../../support/connections.js';
import { linkFor, signInOperator } from '../../support/dashboard.js';
import { TestClient } from '../../support/flow.js';
import { newGateway } from '../../support/gateway.js';
import { assertRefused } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { ADMIN, unique } from '../../support/postern.js';
import { standIn } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';
import { newWebhook } from '../../support/webhooks.js';

const { postern, newClient } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' });

async function impactOf(server, method, route, body) {
  const { status, body: answer } = await server.api(method, `${route}?dry_run=true`, body);
  assert.deepEqual([status, answer.dry_run], [200, true], JSON.stringify(answer));
  return answer.impact;
}
const countsOf = ({ resources_without_login, users, grants, clients }) => [
  resources_without_login,
  users,
  grants,
  clients,
];

test("deleting a server's only connection names the server, and counts who loses access", async () => {
  const client = await newClient();
  const { id, name, connection } = client.resource;
  const tokens = await client.signIn();
  await client.signIn();
  await client.signIn({ sub: 'other', email: 'other@example.com' });
  const impact = await impactOf(postern, 'DELETE', `/connections/${connection.id}`);
  assert.deepEqual(countsOf(impact), [[{ id, name }], 2, 3, 1]);
  assert.match(impact.effects.at(-1), /check tokens offline.*until they expire/);
  assert.equal((await client.refresh(tokens.refresh_token)).status, 200);

  const page = await (await signInOperator(postern)).open(`/dashboard/connections/${connection.id}/delete`);
  assert.match(
    page.words,
    /The server “Todo MCP” is left with no way to sign in\.2 users, 3 grants and 1 client lose access/,
  );
});

test('naming a second connection, or ending the default, cuts off the users of the default', async (t) => {
  const server = await newServer(t);
  await server.apply({
    connections: [LOGIN, { id: 'passwords', type: 'password', name: 'Passwords' }],
    resources: [TODO],
  });
  const { client, tokens } = await server.signedIn();
  assert.deepEqual(countsOf(await impactOf(server, 'PATCH', '/connections/login', { default: false })), [
    [{ id: 'todo', name: 'Todo' }],
    1,
    1,
    1,
  ]);
  assert.deepEqual(
    (await impactOf(server, 'PATCH', '/resources/todo', { connection_ids: ['login', 'passwords'] })).effects,
    [],
  );

  const operator = await signInOperator(server);
  const question = await operator.submit('/dashboard/servers/todo/settings', 'Save changes', {
    connection_ids: ['passwords'],
  });
  assert.match(
    question.words,
    /Nothing is saved yet.*1 user, 1 grant and 1 client lose access.*Users of the connection “Login” lose/,
  );
  // The confirmation is for the change that was shown, and for no other.
  assert.match((await operator.submit(question, 'Save anyway', { name: 'Other' })).words, /Nothing is saved yet/);
  await client.signIn({ sub: 'meanwhile', email: 'meanwhile@example.com' });
  await client.signIn({ sub: 'later', email: 'later@example.com' });
  await operator.submit(question, 'Save anyway');
  assert.match(
    (await client.refresh(tokens.refresh_token)).body.error_description,
    /no longer accepts the way in which you signed in/,
  );
});

test("an organization's provider and domain cut off its password users, whichever comes second", async (t) => {
  const { oidc } = await standIn(t);
  for (const last of ['domain', 'connection']) {
    const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
    const domain = `${unique('corp')}.example`;
    const account = { email: `ada@${domain}`, password: 'four words are long enough' };
    for (const user of [account, { email: `new@${domain}` }, { email: 'other@example.com' }])
      await postern.must('POST', '/users', { connection_id: client.connections[0].id, ...user });
    const flow = await atSignIn(client);
    await submit(flow, account);
    await allowed(flow);
    const { id } = (await postern.must('POST', '/organizations', { display_name: 'Corp' })).organization;
    const steps = [
      [`/organizations/${id}/domains`, { domain }],
      ['/connections', { ...oidc, organization_id: id }],
    ];
    const [first, second] = last === 'domain' ? steps.reverse() : steps;
    assert.deepEqual((await impactOf(postern, 'POST', ...first)).effects, []);
    await postern.must('POST', ...first);
    const impact = await impactOf(postern, 'POST', ...second);
    assert.deepEqual(countsOf(impact), [[], 2, 1, 1]);
    assert.match(
      impact.effects.join(),
      new RegExp(`no way to sign in to the resource ${client.resource.id} \\(Todo MCP\\)`),
    );
    if (last !== 'domain') continue;
    const page = await (await signInOperator(postern)).submit(`/dashboard/organizations/${id}/domains/new`, 'Save', {
      domain,
    });
    assert.match(page.words, /Nothing is saved yet.*2 users.*no way to sign in to the server “Todo MCP”/);
  }
});

test('allowed domains on a bridge that verifies no address refuse everybody, and the impact says why', async () => {
  const client = await newClient();
  const early = await impactOf(postern, 'PATCH', `/connections/${client.resource.connection.id}`, {
    allowed_domains: ['example.com'],
  });
  assert.match(early.effects.join(), /everybody is refused unless your backend posts email_verified/);
  await client.signIn();
  const impact = await impactOf(postern, 'PATCH', `/connections/${client.resource.connection.id}`, {
    allowed_domains: ['example.com'],
  });
  assert.deepEqual(countsOf(impact), [[], 1, 1, 1]);
  assert.match(impact.effects[1], /no verified email address/);
});

test('a renamed scope is taken from grants and machine clients that keep working', async () => {
  const client = await newClient();
  await client.signIn();
  await newMachine(postern, { scopes: ['todo:read', 'todo:write'] }, client.resource);
  await newMachine(postern, { scopes: ['todo:write'] }, client.resource);
  const impact = await impactOf(postern, 'PATCH', `/resources/${client.resource.id}`, {
    scopes: ['todo:read', 'todo:edit'],
  });
  assert.deepEqual(
    [countsOf(impact), impact.lost_scopes],
    [[[], 0, 0, 1], [{ scope: 'todo:write', grants: 1, clients: 1 }]],
  );
});

test('a tool that needs more scopes is named, and one that needs fewer is not', async (t) => {
  const tool_scopes = { '*': ['todo:read'], add: ['todo:write'] };
  const { resource, client } = await newGateway(t, postern, { tool_scopes });
  await client.signIn();
  const gateway = { tool_scopes: { '*': ['todo:read'], add: [], 'delete_*': ['todo:write'] } };
  const { effects } = await impactOf(postern, 'PATCH', `/resources/${resource.id}`, { gateway });
  assert.deepEqual(effects, ['calls of delete_* are refused for tokens that lack todo:write']);
});

test('a client loses access when its audience no longer names its server, and dropped URIs are named', async () => {
  const resource = await postern.resource();
  const { route } = await newMachine(postern, { audience: [resource.resource_uri] });
  const moved = { resource_uri: 'https://moved.example/mcp' };
  for (const change of [
    ['PATCH', route, { audience: ['other'] }],
    ['PATCH', `/resources/${resource.id}`, moved],
    ['DELETE', `/resources/${resource.id}`],
  ])
    assert.equal((await impactOf(postern, ...change)).clients, 1, change.join());
  const app = await newMachine(postern, { redirect_uris: ['https://old.example/cb'] }, resource);
  const { effects } = await impactOf(postern, 'PATCH', app.route, { redirect_uris: ['https://new.example/cb'] });
  assert.deepEqual(effects, ['nobody can sign in with the redirect URI https://old.example/cb any more']);
});

test('a new server that shuts a client out can be confirmed, although each dry run gives it another id', async () => {
  const resource_uri = 'https://later.example/mcp';
  await newMachine(postern, { audience: [resource_uri] });
  const operator = await signInOperator(postern);
  const question = await operator.submit('/dashboard/new/server', 'Save', { name: 'Later', resource_uri });
  assert.match(question.words, /1 client loses access/);
  assert.match((await operator.submit(question, 'Save anyway')).words, /The MCP server is added/);
});

test('disabling the owner or the bootstrap credential says that `postern dashboard` stops working', async () => {
  await linkFor(postern);
  await postern.credential('postern:admin');
  const [owner] = (await postern.must('GET', '/operators')).operators;
  for (const route of [`/operators/${owner.id}`, `/credentials/${ADMIN.client_id}`])
    assert.match(
      (await impactOf(postern, 'PATCH', route, { disabled: true })).effects.join(),
      /`postern dashboard` .*stops? working/,
    );
  const operator = await signInOperator(postern);
  const question = await operator.submit(`/dashboard/settings/credentials/${ADMIN.client_id}/settings`, 'Disable');
  assert.match(question.words, /Disable this credential\?.*postern dashboard and the other commands stop working/);
  assert.equal((await postern.requestToken(ADMIN)).status, 200);
});

test('every update and delete has a dry run, which stores nothing and answers no secret', async (t) => {
  const server = await newServer(t);
  await server.apply(CONFIG);
  await server.signedIn();
  await linkFor(server);
  const first = async (list, member = list) => (await server.must('GET', `/${list}`))[member][0];
  const credential = await server.credential('postern:read');
  const machine = await newMachine(server, {}, { id: 'todo' });
  const ids = {
    ...{ resource_id: 'todo', connection_id: 'login', organization_id: 'acme' },
    domain_id: (await first('organizations/acme/domains', 'domains')).id,
    user_id: (await first('users')).id,
    consent_id: (await first('user_consents', 'consents')).id,
    operator_id: (await first('operators')).id,
    webhook_id: (await newWebhook(t, server, { type: 'login' })).id,
  };
  const clients = {
    credentials: credential.client_id,
    resources: machine.client_id,
    organizations: 'deployer',
    clients: 'deployer',
  };
  const secrets = {};
  for (const id of new Set(Object.values(clients)))
    secrets[id] = (
      await server.must('POST', `/${id === credential.client_id ? 'credentials' : 'clients'}/${id}/secrets`)
    ).secret.id;
  const tables = [
    'resources',
    'connections',
    'organizations',
    'domains',
    'clients',
    'client_secrets',
    'users',
    'consents',
    'grants',
    'operators',
    'operator_links',
    'webhooks',
    'facts',
  ];
  const state = async () => [
    (await server.must('GET', '/events?only=changes')).total_size,
    ...(await Promise.all(tables.map((table) => server.db.selectFrom(table).selectAll().execute()))),
  ];
  const before = await state();

  const routes = registry.operations.flatMap(({ route }) => (['PATCH', 'DELETE'].includes(route?.method) ? route : []));
  assert.ok(routes.length > 20);
  for (const { method, path } of routes) {
    const client_id = clients[path.split('/')[1]];
    const route = path.replace(/\{(\w+)\}/g, (_, name) => ({ ...ids, client_id, secret_id: secrets[client_id] })[name]);
    const patch = { '/branding': { name: 'Other' }, '/operator_policy': { require_second_factor: true } }[path] ?? {
      disabled: true,
    };
    const { effects } = await impactOf(server, method, route, method === 'PATCH' ? patch : undefined);
    assert.equal(effects.length > 0, !/branding|domains/.test(path), `${method} ${path}`);
  }
  for (const [route, body] of [
    ['/credentials', { name: 'New' }],
    ['/operators', { email: 'new@example.com' }],
  ])
    assert.deepEqual(Object.keys(await server.must('POST', `${route}?dry_run=true`, body)), ['dry_run', 'impact']);
  // A value that is not understood, and a call that has no dry run, must not make the real change.
  for (const query of ['dry_run', 'dry_run=yes', 'dryrun=true'])
    assertRefused(await server.api('DELETE', `/resources/todo?${query}`), 400, 'invalid_argument');
  assertRefused(await server.api('POST', '/keys:replace?dry_run=true'), 400, 'invalid_argument');
  assertRefused(await server.api('PATCH', '/resources/todo?dry_run=true', { name: '' }), 400, 'invalid_argument');
  assert.deepEqual(await server.events({ type: 'resource.update' }), []);
  assert.deepEqual(await state(), before);
});

test('a credential that cannot read servers learns none of their names', async () => {
  const { organization } = await newMachine(postern);
  const { id } = await postern.resource({}, { organization_id: organization.id });
  const route = `/organizations/${organization.id}`;
  assert.equal((await impactOf(postern, 'PATCH', route, { disabled: true })).resources_without_login[0].id, id);
  const token = await postern.tokenOf(await postern.credential('postern:clients'));
  const { status, text } = await postern.api('PATCH', `${route}?dry_run=true`, { disabled: true }, token);
  assert.deepEqual([status, text.includes(id), text.includes('Todo')], [200, false, false]);
});

test('apply reports the same impact in a dry run and for real', async (t) => {
  const server = await newServer(t);
  await server.apply(CONFIG);
  await server.signedIn();
  const config = { ...CONFIG, connections: [{ ...LOGIN, default: false }], clients: [] };
  const dry = await server.apply(config, { prune: true, dry_run: true });
  assert.deepEqual(countsOf(dry.impact), [[{ id: 'todo', name: 'Todo' }], 1, 1, 2]);
  assert.deepEqual(await server.apply(config, { prune: true }), { ...dry, dry_run: false });
});

test('the impact of any change is what then happens to refreshes and machine tokens', async () => {
  const people = fc.array(
    fc.record({
      at: fc.nat(1),
      verified: fc.boolean(),
      role: fc.constantFrom('editor', 'viewer'),
      isMember: fc.boolean(),
    }),
    { minLength: 2, maxLength: 4 },
  );
  const CHANGES = [
    ({ resource }) => ['PATCH', `/resources/${resource.id}`, { scopes: ['todo:read'] }],
    ({ resource }) => ['PATCH', `/resources/${resource.id}`, { disabled: true }],
    ({ resource }) => ['PATCH', `/resources/${resource.id}`, { client_policy: { allow: ['app.example.com'] } }],
    ({ resource }) => ['PATCH', `/connections/${resource.connection.id}`, { allowed_domains: ['one.example'] }],
    ({ resource }) => ['PATCH', `/connections/${resource.connection.id}`, { role_scopes: { editor: ['todo:read'] } }],
    ({ resource }) => ['DELETE', `/connections/${resource.connection.id}`],
    ({ organization }) => ['PATCH', `/organizations/${organization.id}`, { disabled: true }],
    ({ organization }) => ['PATCH', `/organizations/${organization.id}`, { client_policy: { allow: [] } }],
    ({ organization }) => ['DELETE', `/organizations/${organization.id}`],
    ({ client }) => ['DELETE', `/clients/${client.id}`],
    ({ user }) => ['PATCH', `/users/${user.id}`, { disabled: true }],
  ];
  async function check(change, users) {
    const resource = await postern.resource();
    const client = await TestClient.register(postern, resource);
    const machines = [
      await newMachine(postern, { audience: [resource.id] }),
      await newMachine(postern, { scopes: ['todo:write'] }, resource),
    ];
    const [{ organization }] = machines;
    const grants = [];
    for (const [index, { at, verified, role, isMember }] of users.entries()) {
      const profile = { email: `u${index}@${at ? 'one' : 'two'}.example`, email_verified: verified, roles: [role] };
      grants.push(
        await client.signIn({
          sub: `u${index}`,
          ...profile,
          organization_external_id: isMember ? organization.external_id : undefined,
        }),
      );
    }
    const [user] = (await postern.must('GET', `/users?connection_id=${resource.connection.id}`)).users;
    const call = change({ resource, organization, client, user });
    const impact = await impactOf(postern, ...call);
    await postern.must(...call);
    const refreshes = await Promise.all(grants.map(({ refresh_token }) => client.refresh(refresh_token)));
    const refused = (answers) => answers.filter(({ status }) => status !== 200).length;
    const lost = refused(refreshes);
    const narrowed = refreshes.filter(({ body }) => body.scope && !body.scope.includes('todo:write')).length;
    assert.deepEqual(
      [impact.users, impact.grants, impact.clients, impact.lost_scopes[0]?.grants ?? 0],
      [
        lost,
        lost,
        Number(lost > 0) + refused(await Promise.all(machines.map((each) => postern.requestToken(each)))),
        narrowed,
      ],
      JSON.stringify(call),
    );
  }
  for (const [index, change] of CHANGES.entries())
    await fc.assert(
      fc.asyncProperty(people, (users) => check(change, users)),
      { seed: 23 + index, numRuns: 2, endOnFailure: true },
    );
});

test('a large impact is counted in full, over several transactions', async (t) => {
  const server = await newServer(t);
  await server.apply(CONFIG);
  await server.signedIn();
  const [grant] = await server.db.selectFrom('grants').selectAll().execute();
  for (let page = 0; page < 10; page++)
    await server.db
      .insertInto('grants')
      .values(Array.from({ length: 500 }, (_, index) => ({ ...grant, id: `grt_${page}_${index}` })))
      .execute();
  assert.equal((await impactOf(server, 'DELETE', '/connections/login')).grants, 5001);
  const { impact, changes } = await server.apply({ resources: [{ ...TODO, disabled: true }] }, { dry_run: true });
  assert.deepEqual([impact.grants, changes[0].effects.length, await server.count('deletions')], [5001, 1, 0]);
});
