import assert from 'node:assert/strict';
import { test } from 'node:test';
import { browserTest } from '../../support/chromium.js';
import { allowed, atSignIn, clientWith, newOrganization, retryLink, submit } from '../../support/connections.js';
import { Agent, REMOTE, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { assertSound } from '../../support/pages.js';
import { signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const BRIDGE = { type: 'bridge', name: 'Our login', login_url: 'https://app.example.com/login' };

/** An organization's provider that still has Carol's session. */
async function withCarolSignedIn(t, fields) {
  const [organization, peer] = [await newOrganization(postern), await standIn(t)];
  const [carol, dave] = ['carol', 'dave'].map((sub) => ({ sub, email: `${sub}@${organization.domain}` }));
  peer.user = carol;
  const client = await clientWith(postern, BRIDGE, { ...peer.oidc, organization_id: organization.id, ...fields });
  return { client, peer, carol, dave };
}

async function typing(client, email) {
  const flow = await atSignIn(client);
  await viaProvider(flow, await submit(flow, { email }));
  return flow;
}

const followSwitch = (flow) => flow.agent.visit(retryLink(postern, flow.page).replace('&amp;', '&'));
const attemptOn = ({ text }) => /name="attempt" value="(\w+)"/.exec(text)[1];

function assertShowsBoth({ text, location }, typed, found) {
  assert.equal(location, undefined);
  assert.match(
    text,
    new RegExp(`You asked for</dt>\\s*<dd><bdi>${typed}<.*signed in as</dt>\\s*<dd><bdi>${found}<`, 's'),
  );
}

test('another account than the typed one gets no code until the user continues, also with an earlier consent', async (t) => {
  const { client: first, carol, dave } = await withCarolSignedIn(t);
  const client = await TestClient.register(postern, first.resource, { redirect_uris: [REMOTE] });
  await allowed(await typing(client, carol.email.toUpperCase()));

  const flow = await typing(client, dave.email);
  assertShowsBoth(flow.page, dave.email, carol.email);
  const { url, csrf_token } = flow.consentForm;
  const consent = url.replace('/account', '');
  assertShowsBoth(await flow.agent.visit(consent), dave.email, carol.email);
  assertRefused(await flow.agent.visit(consent, { form: { csrf_token, decision: 'allow' } }), 400, 'user_not_posted');
  assertRefused(await flow.agent.visit(url, { form: {} }), 403, 'invalid_csrf_token');
  const stranger = new Agent(postern);
  for (const [to, options] of [[consent], [url, { form: { csrf_token } }], [retryLink(postern, flow.page)]])
    assertRefused(await stranger.visit(to, options), 400, 'wrong_browser');

  const { location } = await submit(flow, {});
  assert.equal((await flow.redeem(location.searchParams.get('code'))).status, 200);
});

test('switching asks the provider for a new login with the typed address, and asks again if that is ignored', async (t) => {
  const { client, peer, carol, dave } = await withCarolSignedIn(t);
  const flow = await typing(client, dave.email);
  await viaProvider(flow, await followSwitch(flow));
  assert.deepEqual([peer.asked.prompt, peer.asked.login_hint], ['login', dave.email]);
  assertShowsBoth(flow.page, dave.email, carol.email);
  peer.user = dave;
  await viaProvider(flow, await followSwitch(flow));
  assert.equal((await allowed(flow)).claims.email, dave.email);
});

test('a double click on Continue leads to the consent page', async (t) => {
  const { client, dave } = await withCarolSignedIn(t);
  const flow = await typing(client, dave.email);
  for (const page of await Promise.all([submit(flow, {}), submit(flow, {})])) assert.match(page.text, /value="allow"/);
});

test("a client's login_hint counts at a provider, and only a typed address at the product's own login", async (t) => {
  const { client, carol, dave } = await withCarolSignedIn(t);
  assertShowsBoth(await viaProvider(client.flow({ login_hint: dave.email })), dave.email, carol.email);

  const typed = await atSignIn(client);
  typed.readLoginUrl((await submit(typed, { email: 'other@example.com' })).location);
  await typed.postUser();
  assertShowsBoth(await typed.agent.visit(typed.redirectTo), 'other@example.com', USER.email);
  const hinted = (await clientWith(postern, client.connections[0])).flow({ login_hint: 'other@example.com' });
  assert.match((await hinted.logIn()).text, /value="allow"/);
});

test('if the other account is refused, the page shows both and offers the switch', async (t) => {
  const { client, peer, carol, dave } = await withCarolSignedIn(t, { role_scopes: { staff: ['todo:read'] } });
  const flow = await typing(client, dave.email);
  assertRefused(flow.page, 403, 'no_scope_allowed', /Switch account/);
  assertShowsBoth(flow.page, dave.email, carol.email);
  peer.user = { sub: 'guest', email: 'guest@example.org' };
  assertShowsBoth((await typing(client, dave.email)).page, dave.email, 'guest@example.org');
});

test('"Not you?" starts a new login, and the earlier consent page cannot allow for the new account', async (t) => {
  const peer = await standIn(t);
  const client = await clientWith(postern, peer.oidc);
  await signInVia(client);
  const flow = client.flow();
  const earlier = await viaProvider(flow);
  assert.match(earlier.text, />Not you\?</);
  peer.user = { sub: 'second', email: 'second@example.com' };
  await viaProvider(flow, await followSwitch(flow));
  assert.equal(peer.asked.prompt, 'login');

  const again = await flow.decide('allow', { attempt: attemptOn(earlier) });
  assert.equal(again.location, undefined);
  assert.match(again.text, /second@example.com/);
  assert.equal((await allowed(flow)).claims.email, 'second@example.com');
});

browserTest('the page of connected apps asks too, and both choices work without JavaScript', async (t, newPage) => {
  const { client, peer, carol, dave } = await withCarolSignedIn(t);
  for (const [choice, user] of [
    [/^Continue as/, carol],
    ['Switch account', dave],
  ]) {
    const page = await newPage({ javaScriptEnabled: false });
    await page.goto(`${client.resource.issuer}/account`);
    await page.getByLabel('Work email').fill(dave.email);
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'This is another account' }).waitFor();
    peer.user = user;
    await page.getByText(choice, { exact: true }).click();
    await page.getByRole('heading', { name: 'Connected apps' }).waitFor();
    assert.match(await page.locator('main').innerText(), new RegExp(user.email));
  }
});

browserTest('the page that shows both accounts is accessible, also on a narrow screen', async (t, newPage) => {
  const { client, dave } = await withCarolSignedIn(t);
  const page = await newPage({ viewport: { width: 320, height: 720 } });
  await page.goto(client.flow().url);
  await page.getByLabel('Work email').fill(dave.email);
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'This is another account' }).waitFor();
  await page.waitForLoadState();
  await assertSound(page, 'confirm-account');
});
