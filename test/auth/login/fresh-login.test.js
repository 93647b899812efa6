import assert from 'node:assert/strict';
import { test } from 'node:test';
import { atSignIn, clientWith, retryLink, submit } from '../../support/connections.js';
import { REMOTE, TestClient } from '../../support/flow.js';
import { samlPeer } from '../../support/saml-peer.js';
import { standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const BRIDGE = { type: 'bridge', name: 'Our login', login_url: 'https://app.example.com/login' };
const WISHES = [{}, { prompt: 'login' }, { prompt: 'select_account consent' }, { max_age: '0' }, { max_age: '600' }];

test("a client's wish for a fresh login goes on to each login, in a form that it takes", async (t) => {
  const peer = await standIn(t);
  const choosy = await standIn(t, { metadata: { prompt_values_supported: ['none', 'login'] } });
  const usual = ['', 'login', 'select_account', 'login 0', '600'];
  const withoutChooser = ['', 'login', 'login', 'login 0', '600'];
  for (const [connection, expected] of [
    [BRIDGE, usual],
    [peer.oidc, usual],
    [peer.oauth2, usual],
    [{ ...peer.oidc, provider: 'entra' }, usual],
    [{ ...peer.oidc, provider: 'okta' }, withoutChooser],
    [choosy.oidc, withoutChooser],
    [
      { ...peer.oidc, provider: 'google', allow_anyone: true },
      ['', 'select_account', 'select_account', 'select_account 0', '600'],
    ],
    [
      { ...peer.oauth2, provider: 'github', allow_anyone: true },
      ['', 'select_account', 'select_account', 'select_account', ''],
    ],
  ]) {
    const client = await clientWith(postern, connection);
    const sent = await Promise.all(WISHES.map(async (wish) => (await client.flow(wish).begin()).location.searchParams));
    assert.deepEqual(
      sent.map((query) => [query.get('prompt'), query.get('max_age')].join(' ').trim()),
      expected,
    );
  }
});

test('SAML gets ForceAuthn', async (t) => {
  const peer = await samlPeer(t);
  const client = await clientWith(postern, peer.saml);
  for (const wish of WISHES) {
    await peer.respond(Object.fromEntries((await client.flow(wish).begin()).location.searchParams));
    assert.equal(peer.request.includes('ForceAuthn="true"'), wish !== WISHES[0]);
  }
});

test('it outlasts the page that offers the ways, and a provider that has no chooser is asked for a login next', async (t) => {
  const peer = await standIn(t, { callback: { error: 'invalid_request' } });
  const client = await clientWith(postern, peer.oidc, BRIDGE);
  const flow = await atSignIn(client, { prompt: 'select_account' });
  const choice = { connection: client.connections[0].id };
  const refused = await viaProvider(flow, await submit(flow, choice));
  assert.equal(peer.asked.prompt, 'select_account');
  flow.page = await flow.agent.visit(retryLink(postern, refused));
  assert.equal((await submit(flow, choice)).location.searchParams.get('prompt'), 'login');
});

test('a password user types the password, also in a browser that has just signed in', async () => {
  const { resource, connections } = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const login = { email: 'ada@example.com', password: 'four plain words long' };
  await postern.must('POST', '/users', { ...login, connection_id: connections[0].id });
  const client = await TestClient.register(postern, resource, { redirect_uris: [REMOTE] });
  const first = await atSignIn(client);
  await submit(first, login);
  assert.ok((await first.decide()).location.searchParams.has('code'));
  assert.match((await client.flow({ prompt: 'login' }, first.agent).begin()).text, /type="password"/);
});
