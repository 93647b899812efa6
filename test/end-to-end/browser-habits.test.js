import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import argon2 from 'argon2';
import { browserTest } from '../support/chromium.js';
import { clientWith, newOrganization } from '../support/connections.js';
import { startExamples } from '../support/examples.js';
import { TestClient, USER } from '../support/flow.js';
import { eventually } from '../support/gateway.js';
import { serve } from '../support/http.js';
import { oidcPeer } from '../support/oidc-peer.js';
import { assertSound, click } from '../support/pages.js';
import { unique } from '../support/postern.js';
import { samlPeer } from '../support/saml-peer.js';
import { signInVia, standIn } from '../support/stand-in.js';
import { sharedServer } from '../support/suite.js';

// A double click, a reload, Back or a second tab gives the same result as one click, or a true page with a way forward.

const { postern } = await sharedServer();
const PASSWORD = 'four plain words long';
const PASSWORDS = { type: 'password', name: 'Passwords' };
const see = (page, text) => page.getByText(text).first().waitFor();
const textOf = (page) => page.locator('main').innerText();

/** Returns the function that clicks a button without waiting for anything, as a hand does. */
async function aimAt(page, name) {
  const { x, y, width, height } = await page.getByRole('button', { name }).boundingBox();
  return () => page.mouse.click(x + width / 2, y + height / 2);
}

/** A client whose redirect URI a browser can reach. */
async function browserClient(t, resource) {
  const site = await serve(t, (_req, res) => res.end('Back at the client'));
  return TestClient.register(postern, resource, { client_name: 'Chat', redirect_uris: [`${site}/callback`] });
}

async function withPasswords(t, ...others) {
  const { resource, connections } = await clientWith(postern, PASSWORDS, ...others);
  const addUser = (email, password = PASSWORD) =>
    postern.must('POST', '/users', { connection_id: connections[0].id, email, password });
  await addUser('ada@example.com');
  return { client: await browserClient(t, resource), home: `${resource.issuer}/account`, addUser };
}

async function enterPassword(page, email = 'ada@example.com', password = PASSWORD) {
  await page.getByLabel('Email').fill(email);
  await page.getByLabel('Password').fill(password);
  await click(page, 'Sign in');
}

async function allow(page) {
  await click(page, 'Allow');
  await page.waitForURL(/\/callback\?code=/);
}

async function connectByPassword(page, client) {
  await page.goto(client.flow().url);
  await enterPassword(page);
  await allow(page);
}

browserTest('a double click on "Set password", a reload and Back all say that it is set', async (t, newPage) => {
  const { set_password_url } = await (await withPasswords(t)).addUser('new@example.com', null);
  const page = await newPage();
  await page.goto(set_password_url);
  await page.getByLabel('New password').fill(PASSWORD);
  const { hash } = argon2;
  const slow = t.mock.method(argon2, 'hash', (...given) => setTimeout(700).then(() => hash(...given)));
  const press = await aimAt(page, 'Set password');
  await press();
  await eventually(() => slow.mock.callCount());
  await press();
  await see(page, 'Your password is set');
  await page.reload();
  await see(page, 'Your password is set');
  await page.goBack();
  await see(page, 'A password is already set with it');
  await assertSound(page, 'link-used');
});

browserTest(
  "a double click on the bridge's button leads to consent, and Back to another account",
  async (t, newPage) => {
    const client = await browserClient(t, (await startExamples(t, postern)).resource);
    const page = await newPage();
    for (const gap of [0, 15, 40, 'after the callback']) {
      await page.goto(client.flow().url);
      const press = await aimAt(page, 'Demo Editor');
      if (typeof gap === 'number') await Promise.all([press(), setTimeout(gap).then(press)]);
      // The first click's requests, whose last answer the browser has dropped.
      else await page.request.post(page.url(), { form: { account: 'editor' } }).then(press);
      await see(page, 'Signed in as Demo Editor');
    }
    await page.goBack();
    await click(page, 'Demo Viewer');
    await see(page, 'You are not signed in yet');
    await click(page, 'Try again', 'link');
    await click(page, 'Demo Viewer');
    await see(page, 'Signed in as Demo Viewer');
    await allow(page);

    await page.goBack();
    await see(page, 'This sign-in is already finished');
    await page.goBack();
    await click(page, 'Demo Editor');
    await page.getByRole('heading', { name: 'This sign-in has ended' }).waitFor();
  },
);

browserTest(
  'after a blank and a mistyped password, Back from consent is the form, where another user signs in',
  async (t, newPage) => {
    const { client, addUser } = await withPasswords(t);
    await addUser('bob@example.com');
    const page = await newPage();
    await page.goto(client.flow().url);
    await enterPassword(page, undefined, '');
    await see(page, 'Enter your password');
    await enterPassword(page, undefined, 'mistyped');
    await see(page, 'the password is wrong');
    await page.reload();
    await enterPassword(page);
    await see(page, 'Signed in as ada@example.com');

    await page.goBack();
    assert.doesNotMatch(await textOf(page), /wrong|Signed in/);
    await enterPassword(page, 'bob@example.com');
    await see(page, 'Signed in as bob@example.com');
    await allow(page);
  },
);

browserTest('Back from consent to a SAML provider, and another user there, is a clear restart', async (t, newPage) => {
  const peer = await samlPeer(t, { attributes: {} });
  const client = await browserClient(t, (await clientWith(postern, peer.saml)).resource);
  const page = await newPage();
  await page.goto(client.flow().url);
  await click(page, 'Sign in at the provider');
  await see(page, 'Signed in as ada@example.com');
  peer.nameId = 'bob@example.com';
  await page.goBack();
  await page.reload();
  await click(page, 'Sign in at the provider');
  await see(page, 'You are not signed in yet');
  await click(page, 'Try again', 'link');
  await click(page, 'Sign in at the provider');
  await see(page, 'Signed in as bob@example.com');
});

browserTest(
  'on a slow network, a double click gets the client its code also where no consent page follows',
  async (t, newPage) => {
    const { client } = await withPasswords(t);
    const redirect_uris = ['https://client.example.com/callback'];
    const trusted = await postern.must('POST', `/resources/${client.resource.id}/clients`, {
      name: 'Own',
      redirect_uris,
      skip_consent: true,
    });
    // The second click comes while this request is under way.
    for (const path of ['/start', '/oauth/authorize/']) {
      // A new page each time, because the last one is still trying to reach the client, whose host does not exist.
      const page = await newPage();
      const network = await page.context().newCDPSession(page);
      await network.send('Network.enable');
      await network.send('Network.emulateNetworkConditions', {
        offline: false,
        latency: 150,
        downloadThroughput: -1,
        uploadThroughput: -1,
      });
      const flow = TestClient.known(postern, client.resource, {
        ...trusted.client,
        client_secret: trusted.plain_secret,
      }).flow();
      await page.goto(flow.url);
      await page.getByLabel('Email').fill('ada@example.com');
      await page.getByLabel('Password').fill(PASSWORD);
      const press = await aimAt(page, 'Sign in');
      const arriving = page.waitForRequest(`${redirect_uris[0]}?*`);
      await Promise.all([
        page
          .waitForRequest((request) => request.url().includes(path))
          .then(() => setTimeout(40))
          .then(press),
        press(),
      ]);
      const { searchParams } = new URL((await arriving).url());
      assert.equal((await flow.redeem(searchParams.get('code'))).status, 200);
    }
  },
);

browserTest('a provider on another site can post its code', async (t, newPage) => {
  const id = unique('posting');
  const peer = await oidcPeer(t, [`${postern.url}/sso/v1/connections/${id}/callback`], {
    sub: 's',
    email: 'ada@example.com',
  });
  const connection = {
    id,
    type: 'oidc',
    name: 'Posting',
    ...peer,
    authorization_params: { response_mode: 'form_post' },
  };
  const client = await browserClient(t, (await clientWith(postern, connection)).resource);
  const page = await newPage();
  await page.goto(client.flow().url);
  const arriving = page.waitForRequest(/\/sso\/v1\/connections\/.*callback/);
  await click(page, 'Sign in at the provider');
  assert.equal((await arriving).method(), 'POST');
  await see(page, 'Signed in as ada@example.com');
  await allow(page);
});

browserTest('with the bridge, passwords and single sign-on, each user gets to their own login', async (t, newPage) => {
  const login_url = await serve(t, (_req, res) => res.end('The login of the product'));
  const sso = { ...(await standIn(t)).oidc, organization_id: (await newOrganization(postern)).id };
  const { client } = await withPasswords(t, { type: 'bridge', name: 'Our login', login_url }, sso);
  const page = await newPage({ viewport: { width: 320, height: 640 } });
  await page.goto(client.flow().url);
  await assertSound(page, 'three-ways');
  await page.getByLabel('Email').fill(USER.email);
  await page.keyboard.press('Enter');
  await see(page, 'The login of the product');

  await page.goBack();
  await click(page, 'Sign in with a password');
  await enterPassword(page);
  await allow(page);
});

browserTest('the older of two tabs of connected apps can disconnect and sign out', async (t, newPage) => {
  const { client, home } = await withPasswords(t);
  const older = await newPage();
  await connectByPassword(older, client);
  const newer = await older.context().newPage();
  for (const page of [older, newer]) await page.goto(home);
  await enterPassword(older);
  await click(older, 'Disconnect', 'link');
  await enterPassword(newer);
  await see(newer, 'Connected apps');

  await click(older, 'Disconnect');
  await see(older, '“Chat” is disconnected');
  await connectByPassword(newer, client);
  await older.reload();
  assert.doesNotMatch(await textOf(older), /is disconnected/);

  // Now the older tab's own session is gone.
  await newer.goto(home);
  await click(newer, 'Sign out');
  await click(newer, 'Sign in again', 'link');
  await enterPassword(newer);
  await see(newer, 'Connected apps');
  await click(older, 'Sign out');
  await see(older, 'You are signed out');
  await newer.reload();
  await see(newer, 'You are signed out');
});

browserTest('after the session has expired, Disconnect signs in and continues', async (t, newPage) => {
  const { client, home } = await withPasswords(t);
  const page = await newPage();
  await connectByPassword(page, client);
  await page.goto(home);
  await enterPassword(page);
  for (const role of ['link', 'button']) {
    await page.getByRole(role, { name: 'Disconnect' }).waitFor();
    await postern.db
      .updateTable('flows')
      .set({ expire_time: 1 })
      .where('account_resource_id', '=', client.resource.id)
      .execute();
    await click(page, 'Disconnect', role);
    await enterPassword(page);
    await see(page, 'Disconnect “Chat”?');
  }
  await page.getByRole('button', { name: 'Disconnect' }).dblclick();
  await see(page, '“Chat” is disconnected');
});

browserTest(
  'connected apps names the user first, fits a small phone, and Back after Sign out shows no list',
  async (t, newPage) => {
    const long = 'W'.repeat(120);
    const peer = await standIn(t, { user: { sub: 's', name: long, email: `${long}@example.com` } });
    const { resource } = await clientWith(postern, peer.oidc);
    await signInVia(await TestClient.register(postern, resource, { client_name: long }));
    const page = await newPage({ viewport: { width: 320, height: 568 } });
    await page.goto(`${resource.issuer}/account`);
    assert.match(
      await textOf(page),
      /Signed in as WWW.*Connected apps.*todo:read.*See your profile and email address/s,
    );
    await assertSound(page, 'account-long');
    await click(page, 'Disconnect', 'link');
    await see(page, 'It can no longer use');
    await assertSound(page, 'disconnect-long');

    await click(page, 'Cancel', 'link');
    await click(page, 'Sign out');
    await see(page, 'You are signed out');
    for (const _ of [1, 2]) {
      await page.goBack();
      assert.match(await textOf(page), /You are signed out/);
    }
    await click(page, 'Sign in again', 'link');
    await see(page, 'Signed in as');
    assert.equal(peer.asked.prompt, 'login');
  },
);
