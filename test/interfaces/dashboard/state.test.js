import assert from 'node:assert/strict';
import { test } from 'node:test';
import { REASONS } from '../../../dist/src/core/reasons.js';
import { linkCommands } from '../../../dist/src/interfaces/dashboard/command-links.js';
import { clientWith, newOrganization } from '../../support/connections.js';
import { newOperator, signInOperator } from '../../support/dashboard.js';
import { USER } from '../../support/flow.js';
import { fakeUpstream, newGateway } from '../../support/gateway.js';
import { assertRefused, freePort } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock, unique } from '../../support/postern.js';
import { SECRET, signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const operator = await signInOperator(postern);

/** The object says `summary` in its list and on its page. Returns the page that both link to. */
async function fixFor(list, id, summary, label, browser = operator) {
  const rows = await browser.open(`/dashboard/${list}?search=${id}`);
  assert.doesNotMatch(rows.rows.join(), /Enabled/);
  const page = await browser.open(`/dashboard/${list}/${id}`);
  assert.ok(page.words.includes(summary), page.words);
  assert.equal(page.link(label), rows.link(summary));
  const fix = await browser.open(page.link(label));
  assert.equal(fix.status, 200);
  return fix;
}

const assertWorks = async (list, id) =>
  assert.match((await operator.open(`/dashboard/${list}?search=${id}`)).rows.join(), /Enabled$/);

test('a server whose connection is deleted says so, and ticking another connection repairs it', async () => {
  const [{ id, connection }, other] = [await postern.resource({}, { name: 'Old login' }), await postern.resource()];
  await assertWorks('servers', id);
  await postern.must('DELETE', `/connections/${connection.id}`);
  const settings = await fixFor('servers', id, 'No way to sign in', 'Edit “Ways to sign in”');
  assert.match(settings.words, /Old login \(deleted\)/);
  const idsNow = async () => (await postern.must('GET', `/resources/${id}`)).resource.connection_ids;
  // An empty list would let the users of the default connections in.
  await operator.submit(settings, 'Save changes', { name: 'Renamed' });
  assert.deepEqual(await idsNow(), [connection.id]);
  await operator.submit(settings, 'Save changes', { connection_ids: [connection.id, other.connection.id] });
  assert.deepEqual(await idsNow(), [other.connection.id]);
  await assertWorks('servers', id);
});

test('a connection that no server uses says so', async () => {
  const { id, connection } = await postern.resource();
  await assertWorks('connections', connection.id);
  await postern.must('DELETE', `/resources/${id}`);
  await fixFor('connections', connection.id, 'No server uses it', 'Open the list of servers');
});

test('the clients and users of a disabled organization say so', async () => {
  const [{ organization, client_id }, client, sub] = [await newMachine(postern), await newClient(), unique('member')];
  await client.signIn({ ...USER, sub, organization_external_id: organization.external_id });
  const [user] = (await postern.must('GET', `/users?sub=${sub}`)).users;
  await postern.must('PATCH', `/organizations/${organization.id}`, { disabled: true });
  await fixFor('users', user.id, 'Organization disabled', 'Enable the organization');
  await operator.submit(
    await fixFor('clients', client_id, 'Organization disabled', 'Enable the organization'),
    'Enable',
  );
  await assertWorks('clients', client_id);
  await assertWorks('users', user.id);
});

test('a machine client whose only scope was renamed says so', async () => {
  const resource = await postern.resource();
  const { client_id } = await newMachine(postern, { scopes: ['todo:write'] }, resource);
  await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['todo:edit'] });
  await fixFor('clients', client_id, 'No scope left', 'Edit “Scopes”');
});

test('a user whose password link has expired says so, and a disabled user gets no link', async (t) => {
  const advance = mockClock(t);
  const { connections } = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const { id } = (await postern.must('POST', '/users', { email: 'late@example.com', connection_id: connections[0].id }))
    .user;
  await assertWorks('users', id);
  advance(3 * 86_400 + 1);
  const later = await signInOperator(postern);
  const page = await fixFor('users', id, 'Password link expired', 'Make a new password link', later);
  assert.doesNotMatch((await later.submit(page, 'Make link')).words, /link expired/);

  await postern.must('PATCH', `/users/${id}`, { disabled: true });
  assert.doesNotMatch((await later.open(`/dashboard/users/${id}`)).words, /password link/i);
  assertRefused(await postern.api('POST', `/users/${id}:reset_password`), 400, 'invalid_argument');
  const [{ message, hint }] = await postern.events({ user_id: id, outcome: 'failure' });
  assert.deepEqual([message.includes('postern'), hint], [false, `run: postern users enable ${id}`]);
  const off = { email: 'off@example.com', connection_id: connections[0].id, disabled: true };
  assert.equal((await postern.must('POST', '/users', off)).set_password_url, undefined);
});

test('a refused secret shows until the provider accepts one, whether a save or a sign-in found it', async (t) => {
  const peer = await standIn(t);
  const client = await clientWith(postern, { ...peer.oidc, client_secret: 'wrong' });
  const [{ id }] = client.connections;
  await postern.must('PATCH', `/connections/${id}`, { name: 'Renamed' });
  const settings = await fixFor('connections', id, 'Secret refused', 'Edit “Client secret”');
  await fixFor('servers', client.resource.id, 'No way to sign in', 'Edit “Ways to sign in”');
  await operator.submit(settings, 'Save changes', { client_secret: SECRET });
  await assertWorks('connections', id);
  const question = await operator.submit(settings.path, 'Save changes', { client_secret: 'a typo' });
  assert.match(question.words, /Nothing is saved yet.*“Todo MCP” is left with no way to sign in.*does not accept/);

  peer.callback = { error: 'invalid_client' };
  await viaProvider(client.flow());
  await assertWorks('connections', id);
  peer.callback = undefined;
  peer.overrides['/token'] = (res) =>
    res.writeHead(401, { 'content-type': 'application/json' }).end('{"error":"invalid_client"}');
  await viaProvider(client.flow());
  await fixFor('connections', id, 'Secret refused', 'Edit “Client secret”');
  delete peer.overrides['/token'];
  await signInVia(client);
  await assertWorks('connections', id);
});

test("a server's overview shows its tool rules, and its checks fail while the upstream is down", async (t) => {
  const { url: login_url } = await fakeUpstream(t);
  const tool_scopes = { add_note: ['todo:write'], '*': ['todo:read'] };
  const { resource, change, upstream } = await newGateway(t, postern, { tool_scopes });
  await postern.must('PATCH', `/connections/${resource.connection.id}`, { login_url });
  const home = `/dashboard/servers/${resource.id}`;
  assert.match((await operator.open(home)).words, /Tool rules.*add_note todo:write.*Every other tool todo:read/);
  assert.match((await operator.submit(home, 'Run checks')).words, /Found no faults/);
  upstream.answer = (res) => res.writeHead(502).end();
  assert.match((await operator.submit(home, 'Run checks')).words, /Found 1 fault.*is down: it answers 502/);
  await change({ upstream_url: `http://127.0.0.1:${await freePort()}/mcp` });
  const page = await operator.submit(home, 'Run checks');
  assert.match(page.words, /Found 1 fault.*cannot be reached/);
  assert.equal(page.link('Edit “Upstream URL”'), `${home}/settings#field-gateway-upstream_url`);
});

test("a sign-in's timeline points to the login backend's refused credential, also after it expires", async (t) => {
  const advance = mockClock(t);
  const [client, other] = [await newClient(), await newClient()];
  const create = async ({ resource }) =>
    (
      await postern.must('POST', '/credentials', {
        name: 'Backend',
        scopes: ['postern:bridge'],
        connection_id: resource.connection.id,
      })
    ).client.id;
  const [own, foreign] = [await create(client), await create(other)];
  await client.flow().begin();
  const [{ flow_id }] = await postern.events({ client_id: client.id, type: 'login.start' });
  const timeline = () => operator.open(`/dashboard/activity/flows/${flow_id}`);
  await postern.requestToken({ client_id: foreign, client_secret: 'wrong' });
  assert.match((await timeline()).words, /Waiting for the user/);

  await postern.requestToken({ client_id: own, client_secret: 'wrong' });
  const page = await timeline();
  assert.match(page.words, /Credential refused.*"Backend".*its secret was wrong/);
  assert.doesNotMatch(page.words, /Waiting|login_request_id/);
  assert.equal(page.link('Open the secrets'), `/dashboard/settings/credentials/${own}`);
  advance(31 * 60);
  await postern.restart();
  await postern.server.swept();
  assert.match((await postern.events({ flow_id, reason: 'login_abandoned' }))[0].message, /"Backend".* was refused/);
});

test('the activity keeps the names of deleted servers and connections, and Find knows them', async () => {
  const organization = await newOrganization(postern);
  const { resource } = await newClient({
    resource: { name: 'Vanished wiki' },
    connection: { name: 'Vanished door', organization_id: organization.id },
  });
  await postern.must('DELETE', `/resources/${resource.id}`);
  await postern.must('DELETE', `/organizations/${organization.id}`);
  const find = (text) => operator.open(`/dashboard/activity?${new URLSearchParams({ find: text })}`);
  for (const text of ['vanished WIKI', resource.id])
    assert.match(
      (await find(text)).rows.join(),
      /Deleted an MCP server.*Vanished wiki \(deleted\).*Added an MCP server/,
    );
  assert.equal((await find('Vanished door')).path, `/dashboard/activity?connection_id=${resource.connection.id}`);
  assert.match((await find('vanished')).words, /Which one.*Vanished wiki \(deleted\).*Vanished door \(deleted\)/);
});

test('Find knows a connection by its name, and an organization by part of its external id', async () => {
  const { connection } = await postern.resource({}, { name: 'Staff portal' });
  const { organization } = await postern.must('POST', '/organizations', {
    display_name: 'Initech',
    external_id: 'Cust_48151623',
  });
  assert.equal(
    (await operator.open('/dashboard/activity?find=staff+portal')).path,
    `/dashboard/activity?connection_id=${connection.id}`,
  );
  assert.equal(
    (await operator.open('/dashboard/activity?find=481516')).path,
    `/dashboard/activity?organization_id=${organization.id}`,
  );
  assert.match((await operator.open('/dashboard/organizations?search=cust_4')).rows.join(), /^Initech/);
});

test('two organizations with one name can be told apart', async () => {
  const create = async (fields) => (await postern.must('POST', '/organizations', fields)).organization.id;
  const first = await create({ display_name: 'Twin', external_id: 'twin-eu' });
  const id = await create({ display_name: 'Twin' });
  for (const each of [first, id]) await postern.must('POST', `/organizations/${each}/clients`, { name: 'Sibling' });
  for (const path of ['clients?search=sibling', `organizations/${id}/delete`])
    assert.ok((await operator.open(`/dashboard/${path}`)).words.includes(id), path);
  const labels = (await operator.open('/dashboard/new/client')).all('option').map((option) => option.textContent);
  assert.deepEqual(labels.filter((label) => /^twin/i.test(label)).sort(), [`Twin (${id})`, 'Twin (twin-eu)']);
});

test('nobody can own a public suffix, an IP address or a public mail domain', async () => {
  const route = `/organizations/${(await newOrganization(postern)).id}/domains`;
  const faults = {
    'public suffix': ['co.uk', 'COM.AU.', '@ne.jp', 'github.io'],
    'IP address': ['127.0.0.1', '0x7f.1', '2130706433'],
    'public mail service': ['hotmail.co.uk', 'yahoo.fr', 'gmx.de', 'gmail.com', 'mail.ru'],
  };
  for (const [fault, domains] of Object.entries(faults))
    for (const domain of domains)
      assert.match((await postern.api('POST', route, { domain })).body.message, new RegExp(fault), domain);
  for (const domain of ['acme.co.uk', 'live.acme.com', 'outlook.example', 'corp.internal'])
    await postern.must('POST', route, { domain });
});

test('a suggested fix links to its form, for the object of its event, and only for a role that may use it', async (t) => {
  const client = await clientWith(postern, { ...(await standIn(t)).oidc, client_secret: 'wrong' });
  await viaProvider(client.flow());
  const [{ flow_id, connection_id }] = await postern.events({ client_id: client.id, outcome: 'failure' });
  const page = await operator.open(`/dashboard/activity/flows/${flow_id}`);
  assert.equal(
    page.link('Edit “Client secret”'),
    `/dashboard/connections/${connection_id}/settings#field-client_secret`,
  );
  assert.doesNotMatch(page.words, /postern connections/);
  const viewer = await newOperator(postern, 'viewer');
  const read = await viewer.open(`/dashboard/activity/flows/${flow_id}`);
  assert.match(read.words, /Edit “Client secret” \(an admin can do this\)/);
  for (const each of [read, await viewer.open(`/dashboard/connections/${connection_id}`)])
    assert.equal(each.link('Edit “Client secret”'), undefined);
});

test('each default hint that names a command leads to a page that exists', async () => {
  const client = await newClient();
  await client.signIn();
  const [ids] = await postern.events({ client_id: client.id, type: 'token.exchange' });
  const pieces = Object.values(REASONS).flatMap(([, , hint]) => linkCommands(hint, ids));
  assert.deepEqual(
    pieces.filter(({ command }) => command),
    [],
  );
  const urls = new Set(pieces.flatMap(({ link }) => link?.url ?? []));
  assert.ok(urls.size > 8);
  for (const url of urls) assert.equal((await operator.open(url)).status, 200, url);
});
