import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { allows, clientPolicySchema, entryFor } from '../../../dist/src/modules/clients/policy-entries.js';
import { redirectUriError } from '../../../dist/src/modules/clients/redirect-uris.js';
import { checkRegistration } from '../../../dist/src/modules/doctor/login-methods.js';
import { ACME, folderWith, newServer, TODO } from '../../support/config.js';
import { newOrganization } from '../../support/connections.js';
import { signInOperator } from '../../support/dashboard.js';
import { LOOPBACK, TestClient, USER } from '../../support/flow.js';
import { newGateway, reasonOf } from '../../support/gateway.js';
import { startPublisher } from '../../support/publisher.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer({ POSTERN_FETCH_ALLOW_HOSTS: 'localhost' });
const site = await startPublisher();
const CLAUDE = 'https://claude.ai/api/mcp/auth_callback';

const only = (...allow) => ({ client_policy: { allow } });
const setPolicy = (noun, { id }, ...allow) => postern.must('PATCH', `/${noun}s/${id}`, only(...allow));
const refusalAt = async ({ id }) => (await postern.events({ resource_id: id, reason: 'client_not_allowed' })).at(-1);

/** Those of a client's redirect URIs with which it gets as far as the login page. */
async function passing(allow, redirect_uris) {
  const client = await newClient({ resource: only(...allow), client: { redirect_uris } });
  const passed = [];
  for (const redirect_uri of redirect_uris) {
    const answer = await client.flow({ redirect_uri }).begin();
    if (answer.location?.host === 'app.example.com') passed.push(redirect_uri);
    else assert.deepEqual([answer.status, answer.reason], [403, 'client_not_allowed']);
  }
  return passed;
}

test('a host lets in that host alone, whatever else the client has registered beside it', async () => {
  const others = [
    'https://claude.ai.example.com/cb',
    'https://notclaude.ai/cb',
    'https://www.claude.ai/cb',
    'https://claude.ai:8443/cb',
    'https://example.com/claude.ai?claude.ai',
    'claude.ai://claude.ai/cb',
    'app://claude.ai/cb',
    LOOPBACK,
  ];
  assert.deepEqual(await passing(['claude.ai'], [CLAUDE, ...others]), [CLAUDE]);
});

test('a wildcard, a scheme, loopback and a whole callback each let in their own kind', async () => {
  const kinds = {
    '*.example.com': ['https://a.example.com/cb', 'https://a.b.example.com/cb'],
    'cursor:': ['cursor://anysphere.cursor-retrieval/oauth/callback'],
    loopback: [LOOPBACK, 'http://127.0.0.1:8/', 'http://[::1]/cb'],
    [CLAUDE]: [CLAUDE],
  };
  const strangers = [
    'https://example.com/cb',
    'https://notexample.com/cb',
    'cursors://cb',
    'https://cursor/cb',
    'https://loopback/cb',
    `${CLAUDE}2`,
  ];
  for (const [entry, own] of Object.entries(kinds))
    assert.deepEqual(await passing([entry], [...Object.values(kinds).flat(), ...strangers]), own);
  assert.deepEqual(await passing([], [CLAUDE, LOOPBACK]), []);
});

test("a document's URL lets in that client alone, and the operator's own clients need no entry", async () => {
  const [listed, other] = [site.document(), site.document()];
  const resource = await postern.resource(only(listed.url));
  await listed.at(postern, resource).signIn();
  assert.equal((await other.at(postern, resource).flow().begin()).reason, 'client_not_allowed');
  assert.equal((await refusalAt(resource)).policy_entry, other.url);

  const fields = { name: 'Ours', public: true, redirect_uris: [LOOPBACK] };
  const { client } = await postern.must('POST', `/resources/${resource.id}/clients`, fields);
  await TestClient.known(postern, resource, client).signIn();
});

test('the root issuer applies the policy of the resource that is asked for', async () => {
  const resource = await postern.resource(only('claude.ai'));
  const client = await TestClient.register(postern, { ...resource, issuer: postern.url });
  assert.equal((await client.flow({ resource: resource.resource_uri }).begin()).reason, 'client_not_allowed');
});

test("the resource's and the organization's must both pass, and the page says whose refused", async () => {
  const client = await newClient({ resource: only('claude.ai'), client: { client_name: '<b>Helper</b>' } });
  const organization = await newOrganization(postern);
  const member = { ...USER, organization_external_id: organization.external_id };
  await setPolicy('organization', organization, 'loopback');
  assert.match(
    (await client.flow().begin()).text,
    /&lt;b&gt;Helper.* \(at localhost:53999\) .* the policy of Todo MCP/,
  );

  await setPolicy('resource', client.resource, 'loopback');
  await client.signIn(member);
  await setPolicy('organization', organization, 'claude.ai');
  const flow = client.flow();
  const page = await flow.logIn(member);
  assert.deepEqual([page.status, page.reason], [403, 'client_not_allowed']);
  assert.match(page.text, /Helper.* the policy of your organization, Acme/);
  assert.match(page.text, /href="http:\/\/localhost:53999\/callback\?error=access_denied/);
  assert.doesNotMatch(page.text, /claude\.ai|Try again/);
  const { policy_owner, organization_id, hint } = await refusalAt(client.resource);
  assert.deepEqual([policy_owner, organization_id], ['organization', organization.id]);
  assert.ok(hint.endsWith(`postern orgs allow ${organization.id} loopback`), hint);
  await client.signIn(USER);
});

test('tightening a policy ends what was granted through a redirect that no longer passes, at every step', async (t) => {
  const { client, resource, post } = await newGateway(t, postern, { client: { redirect_uris: [LOOPBACK, CLAUDE] } });
  const organization = await newOrganization(postern);
  const member = { ...USER, organization_external_id: organization.external_id };
  const [local, hosted] = [await client.signIn(member), await client.signIn(member, { redirect_uri: CLAUDE })];
  const [atConsent, withCode] = [client.flow(), client.flow()];
  await atConsent.logIn({ ...USER, sub: 'another' });
  const code = await withCode.code(member);

  await setPolicy('resource', resource, 'claude.ai');
  const refused = await client.refresh(local.refresh_token);
  assert.deepEqual([refused.status, refused.body.error, refused.reason], [400, 'invalid_grant', 'client_not_allowed']);
  assert.deepEqual(reasonOf(await post(local)), [401, 'client_not_allowed']);
  assert.deepEqual(await postern.introspect(local.access_token), { active: false });
  assert.equal((await atConsent.decide()).reason, 'client_not_allowed');
  assert.equal((await withCode.redeem(code)).reason, 'client_not_allowed');

  const { status, body } = await client.refresh(hosted.refresh_token);
  assert.equal(status, 200);
  await setPolicy('organization', organization, 'chatgpt.com');
  assert.equal((await client.refresh(body.refresh_token)).reason, 'client_not_allowed');
});

test('an entry is understood as people paste it, and refused if it can match nothing', async () => {
  const resource = await postern.resource();
  const understood = {
    'claude.ai': [
      ' Claude.AI ',
      'https://claude.ai',
      'HTTPS://CLAUDE.AI/',
      'http://claude.ai',
      'http://claude.ai:443',
      'https://claude.ai/?from=search#top',
      'claude.ai.',
      'claude.ai:443',
    ],
    '*.example.com': ['*.Example.com', 'https://*.example.com/'],
    'xn--bcher-kva.example': ['Bücher.example'],
    'app.example.com:8443': ['app.example.com:8443'],
    'cursor:': ['Cursor:', 'cursor://', 'cursor://anysphere.cursor-retrieval/oauth/callback'],
    loopback: ['Loopback', 'localhost', '127.0.0.1', 'localhost:3000', 'http://localhost:8080/callback', '[::1]'],
    'https://example.com/Client.json': ['https://Example.com/Client.json', 'example.com/Client.json'],
  };
  for (const [entry, typed] of Object.entries(understood))
    assert.deepEqual((await setPolicy('resource', resource, ...typed)).resource.client_policy, { allow: [entry] });

  const useless = ['*', '*.com', 'a.*.com', '*example.com', 'cursor', 'Claude Desktop', 'https:', 'https://', 'http:'];
  const misspelt = [
    'htps://claude.ai',
    'javascript:',
    'http://example.com/cb',
    'https://example.com/*',
    'a@example.com',
  ];
  for (const entry of [
    ...useless,
    ...misspelt,
    'https://example.com/cb#a',
    'https://u:p@example.com',
    'https://a.com/,cursor:',
    'a.com:0',
    '10.0.0.0/8',
  ]) {
    const { status, body } = await postern.api('PATCH', `/resources/${resource.id}`, only('claude.ai', entry));
    assert.equal(status, 400, entry);
    assert.match(
      body.message,
      /^client_policy.allow\[1\] is .* can match no client; use .*\*\.example\.com.*cursor:.*loopback/,
    );
  }
  const { warnings } = await setPolicy(
    'resource',
    resource,
    'https://claude.ai/new',
    'claude.ai:',
    CLAUDE,
    'com.example.app:',
  );
  assert.deepEqual(
    warnings.map((each) => each.split('; ')[1]),
    ['for the whole host, write claude.ai', 'for a host, leave the colon out'],
  );
  const reset = await postern.must('PATCH', `/resources/${resource.id}`, { client_policy: null });
  assert.equal(reset.resource.client_policy, undefined);
});

test('the entry that is suggested for a client lets it in, can be saved as it is, and is never a wildcard', () => {
  const parts = [
    ['https://', 'HTTPS://', 'http://', 'app://', 'com.example.app:/', 'loopback://'],
    [
      'example.com',
      '*.example.com',
      'Example.com.',
      'loopback',
      'localhost',
      '[fd00::1]',
      '10.0.0.1',
      'bücher.example',
    ],
    ['', ':443', ':8443'],
    ['', '/', '/cb?a=b,c', '/*'],
  ];
  const uri = fc.tuple(...parts.map((each) => fc.constantFrom(...each))).map((all) => all.join(''));
  let suggested = 0;
  const property = fc.property(uri, (redirectUri) => {
    const entry = redirectUriError(redirectUri) ? undefined : entryFor({ redirectUri });
    if (!entry) return;
    suggested++;
    assert.doesNotMatch(entry, /\*/);
    assert.deepEqual(clientPolicySchema.parse({ allow: [entry] }).allow, [entry]);
    assert.ok(allows({ allow: [entry] }, { redirectUri }), entry);
  });
  fc.assert(property, { seed: 9449, numRuns: 1000 });
  assert.ok(suggested > 300);
});

test('the dashboard allows a client from the event that refused it, and edits the list', async () => {
  const client = await newClient({ resource: only('claude.ai') });
  const organization = await newOrganization(postern);
  const member = { ...USER, organization_external_id: organization.external_id };
  const operator = await signInOperator(postern);
  const settings = `/dashboard/organizations/${organization.id}/settings`;
  const edit = (text) => operator.submit(settings, 'Save changes', { 'client_policy.allow': text });
  const stored = async () =>
    (await postern.must('GET', `/organizations/${organization.id}`)).organization.client_policy;

  assert.match((await edit('claude.ai\r\ncursor')).problemAt('client_policy.allow'), /^Entry 2 is cursor/);
  const asked = await edit('None');
  assert.match(asked.words, /not approved lose access/);
  await operator.submit(asked, 'Save anyway');
  assert.deepEqual(await stored(), { allow: [] });

  for (const [attempt, owner] of [
    [() => client.flow().begin(), /loopback will be added .* server “Todo MCP”/],
    [() => client.flow().logIn(member), /loopback will be added .* organization “Acme”/],
  ]) {
    await attempt();
    const timeline = await operator.open(`/dashboard/activity/flows/${(await refusalAt(client.resource)).flow_id}`);
    const question = await operator.open(timeline.link('Allow this app'));
    assert.match(question.words, owner);
    assert.match((await operator.submit(question, 'Allow')).words, /loopback is approved/);
    assert.match((await operator.open(question.path)).words, /is approved for .* already/);
  }
  await client.signIn(member);
  assert.deepEqual((await postern.must('GET', `/resources/${client.resource.id}`)).resource.client_policy.allow, [
    'claude.ai',
    'loopback',
  ]);

  await edit('loopback, https://Claude.ai/\r\nhttps://example.com/a.json');
  assert.deepEqual((await stored()).allow, ['loopback', 'claude.ai', 'https://example.com/a.json']);
  await edit('');
  assert.equal(await stored(), undefined);
});

test('the CLI sets, extends and removes a policy, and the command in a hint works', async () => {
  const { run, json } = cliOf(postern);
  const client = await newClient();
  const { id } = client.resource;
  assert.match((await run(`resources allow ${id} claude.ai`)).stderr, /has no client_policy.*--allow-client/);
  await json(`resources update ${id} --allow-client Claude.ai,cursor: --allow-client *.example.com`);
  await client.flow().begin();
  const [, command] = /run: postern (.*)$/.exec((await refusalAt(client.resource)).hint);
  assert.match((await run(command)).stdout, /allows claude.ai, cursor:, \*.example.com, loopback\./);
  await client.signIn();
  assert.equal((await json(`resources update ${id} --reset client_policy`)).resource.client_policy, undefined);

  assert.match((await run(`resources update ${id} --allow-client`, '')).stderr, /Name an entry, or write none/);
  await json('orgs create --name Globex --external-id globex --allow-client none');
  assert.deepEqual((await json('orgs allow globex claude.ai cursor:')).organization.client_policy.allow, [
    'claude.ai',
    'cursor:',
  ]);
});

test('a configuration file sets the switches, says who loses access, and resets what it leaves out', async (t) => {
  const server = await newServer(t);
  const plain = { resources: [TODO], organizations: [ACME] };
  await server.apply(plain);
  const before = await server.exported();
  const hardened = {
    resources: [{ ...TODO, ...only('https://Claude.ai/'), enable_dpop: true, enable_id_jag: true }],
    organizations: [{ ...ACME, ...only() }],
  };
  const { changes } = await server.apply(hardened);
  assert.deepEqual(
    changes.map(({ effects }) => /not approved lose access/.test(effects.join())),
    [true, true],
  );
  const exported = await server.exported();
  assert.deepEqual(exported.resources, [{ ...hardened.resources[0], ...only('claude.ai') }]);
  assert.deepEqual(exported.organizations[0].client_policy, { allow: [] });
  for (const same of [hardened, exported]) assert.deepEqual((await server.apply(same)).changes, []);
  const file = join(
    folderWith({
      'a.yaml': 'organizations:\n- id: acme\n  display_name: Acme\n  client_policy:\n    allow:\n    - cursor:\n',
    }),
    'a.yaml',
  );
  await cliOf(server).json('apply', file);
  assert.deepEqual((await server.exported()).organizations[0].client_policy, { allow: ['cursor:'] });
  await server.apply(plain);
  assert.deepEqual(await server.exported(), before);
});

test('the doctor says what a policy approves, and fails one that leaves no client', async () => {
  const registry = { clients: () => [] };
  assert.match(
    (await checkRegistration(registry, await postern.resource(only('claude.ai')))).detail,
    /approved: claude.ai$/,
  );
  assert.equal((await checkRegistration(registry, await postern.resource(only()))).status, 'failure');
});
