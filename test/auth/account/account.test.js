import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allowed, atSignIn, clientWith, submit } from '../../support/connections.js';
import { openAccount, Visitor } from '../../support/dashboard.js';
import { LOOPBACK, REMOTE, TestClient, USER } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { SECRET, signInVia, standIn } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

const appsOn = (page) => page.all('h2').map((heading) => heading.textContent.replace(' Unverified', ''));
const disconnect = async (visitor, { resource, id }) =>
  visitor.submit(`${resource.issuer}/account?disconnect=${id}`, 'Disconnect');

test('a user sees their own apps at this server, with scopes and last use, and disconnects one on every device', async (t) => {
  const advance = mockClock(t);
  const chat = await newClient({ client: { client_name: 'Chat', redirect_uris: [REMOTE, LOOPBACK] } });
  const { resource } = chat;
  const devices = [
    await chat.signIn(USER, { scope: 'todo:read' }),
    await chat.signIn(USER, { redirect_uri: LOOPBACK, scope: 'todo:write' }),
  ];
  advance(1);
  const editor = await TestClient.register(postern, resource, { client_name: 'Editor' });
  const kept = [
    [editor, await editor.signIn()],
    [chat, await chat.signIn({ ...USER, sub: 'another' })],
  ];
  const elsewhere = await postern.resource({ connection_ids: [resource.connection.id] });
  await (await TestClient.register(postern, { ...elsewhere, connection: resource.connection })).signIn();
  advance(3 * 3600);
  await chat.refresh(devices[1].refresh_token);
  advance(300);

  const { visitor, page } = await openAccount(postern, resource, USER);
  assert.deepEqual(appsOn(page), ['Editor', 'Chat']);
  assert.match(
    page.words,
    /Editor.*Last used 3 hours ago.*Chat.*client\.example\.com.*Last used 5 minutes ago.*Read your todos.*todo:write/,
  );
  assert.deepEqual(appsOn(await disconnect(visitor, chat)), ['Editor']);

  for (const { refresh_token, access_token } of devices) {
    assert.equal((await chat.refresh(refresh_token)).body.error, 'invalid_grant');
    assert.equal((await postern.introspect(access_token)).active, false);
  }
  assert.match(
    (await postern.events({ client_id: chat.id })).findLast(({ type }) => type === 'token.refresh').hint,
    /consent\.delete/,
  );
  for (const [client, { refresh_token }] of kept) assert.equal((await client.refresh(refresh_token)).status, 200);
});

test("nobody disconnects without the page's own token, or an app of another user", async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  const url = `${client.resource.issuer}/account/disconnect`;
  const [own, stranger] = [
    await openAccount(postern, client.resource, USER),
    await openAccount(postern, client.resource, { ...USER, sub: 'stranger' }),
  ];
  const [csrf_token] = stranger.page.form('Sign out').fields.csrf_token;
  const form = { csrf_token, client_id: client.id };

  assertRefused(await own.visitor.open(url, { form }), 403, 'invalid_csrf_token');
  assert.equal((await send(url, { form })).location.search, `?disconnect=${client.id}`);
  assert.doesNotMatch((await stranger.visitor.open(url, { form })).words, /Test client|disconnected/);
  assert.doesNotMatch(
    (await stranger.visitor.open(`${client.resource.issuer}/account?disconnect=${client.id}`)).words,
    /Test client/,
  );
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test('whoever sends their login link to a user does not get that user’s page', async () => {
  const { resource } = await newClient({ connection: { require_verifier: true } });
  const [sender, home] = [new Visitor(postern), `${resource.issuer}/account`];
  const query = (await sender.open(home)).location.searchParams;
  const { redirect_to } = await postern.must(
    'POST',
    `/connections/${resource.connection.id}/auth-requests/${query.get('login_request_id')}/user`,
    USER,
  );
  assert.equal((await sender.open(home)).status, 303);
  assertRefused(
    await sender.open(`${resource.connection.callback_url}?state=${query.get('state')}`),
    400,
    'invalid_verifier',
  );
  assertRefused(await new Visitor(postern).open(redirect_to), 400, 'wrong_browser');
  assert.equal((await sender.open(home)).status, 303);
});

test('the session is for one server, gives no code, and ends after 15 minutes or when the user is shut out', async (t) => {
  const advance = mockClock(t);
  const user = async (id) => (await postern.must('GET', `/users?connection_id=${id}`)).users[0].id;
  for (const end of [
    () => advance(900),
    ({ visitor, page }) => visitor.submit(page, 'Sign out'),
    async (_, { id }) => postern.must('POST', `/users/${await user(id)}:revoke`),
    async (_, { id }) => postern.must('PATCH', `/users/${await user(id)}`, { disabled: true }),
    (_, { id }) => postern.must('PATCH', `/connections/${id}`, { disabled: true }),
  ]) {
    const resource = await postern.resource();
    const session = await openAccount(postern, resource, USER);
    const cookies = new Map(session.visitor.agent.cookies);
    const status = async (url) => (await session.visitor.open(url)).status;
    const flowId = /flw_\w+/.exec([...cookies.keys()].join())[0];
    const sibling = await postern.resource({ connection_ids: [resource.connection.id] });
    assert.deepEqual(
      [await status(session.page.path), await status(`/login/${flowId}`), await status(`${sibling.issuer}/account`)],
      [200, 409, 303],
    );
    await end(session, resource.connection);
    session.visitor.agent.cookies = cookies;
    assert.notEqual(await status(session.page.path), 200, String(end));
  }
  assertRefused(
    (await openAccount(postern, await postern.resource(), { login_failed: true })).page,
    403,
    'login_failed',
  );
});

test('a password and a provider lead there too, and a stranger with no role is turned away', async (t) => {
  const withPassword = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const login = { email: 'guest@example.com', password: 'a few good words' };
  await postern.must('POST', '/users', login);
  const flow = await atSignIn(withPassword);
  await submit(flow, login);
  await allowed(flow);
  assert.deepEqual(
    appsOn(await new Visitor(postern).submit(`${withPassword.resource.issuer}/account`, 'Sign in', login)),
    ['Test client'],
  );

  const peer = await standIn(t);
  const client = await clientWith(postern, {
    type: 'oidc',
    name: 'SSO',
    issuer: peer.issuer,
    client_id: 'postern',
    client_secret: SECRET,
  });
  await signInVia(client);
  await postern.must('PATCH', `/connections/${client.connections[0].id}`, { role_scopes: { editor: ['todo:read'] } });
  async function arrive() {
    const visitor = new Visitor(postern);
    return visitor.open((await send((await visitor.open(`${client.resource.issuer}/account`)).location)).location);
  }
  assert.deepEqual(appsOn(await arrive()), ['Test client']);
  peer.user = { ...peer.user, sub: 'stranger' };
  assertRefused(await arrive(), 403, 'no_scope_allowed');
});

test('many apps are paged', async () => {
  const resource = await postern.resource();
  for (let count = 0; count < 21; count++) await (await TestClient.register(postern, resource)).signIn();
  const { visitor, page } = await openAccount(postern, resource, USER);
  assert.deepEqual([appsOn(page).length, appsOn(await visitor.open(page.link('Older'))).length], [20, 1]);
});

test('an app that never got a token was never used, and a refused session makes way for another', async () => {
  const client = await newClient();
  const user = { ...USER, organization_external_id: 'first' };
  await client.flow().code(user);
  const { visitor, page } = await openAccount(postern, client.resource, user);
  assert.match(page.words, /Not in use/);
  const [{ id }] = (await postern.must('GET', '/organizations?external_id=first')).organizations;
  await postern.must('PATCH', `/organizations/${id}`, { disabled: true });
  const refused = await visitor.open(page.path);
  assertRefused(refused, 403, 'organization_disabled');
  assert.equal(
    (await visitor.open(refused.link('Return to the sign-in'))).location.searchParams.get('prompt'),
    'login',
  );
});
