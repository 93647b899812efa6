import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allowed, atSignIn, clientWith, retryLink, submit } from '../../support/connections.js';
import { Agent, REMOTE, USER } from '../../support/flow.js';
import { eventually } from '../../support/gateway.js';
import { assertRefused, send } from '../../support/http.js';
import { standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

// The orders of requests that a double click and Back can make. end-to-end/browser-habits.test.js has a browser make them.

const { postern, newClient } = await sharedServer();
const OTHER = { sub: 'user-2', email: 'other@example.com' };

test("the client gets its code, or its refusal, although the browser dropped the first callback's answer", async () => {
  const client = await newClient({ client: { redirect_uris: [REMOTE] } });
  await client.signIn();
  for (const [user, parameter] of [
    [USER, 'code'],
    [{ login_failed: true }, 'error'],
  ]) {
    const flow = client.flow();
    await flow.begin();
    await flow.postUser(user);
    await flow.agent.send(flow.redirectTo);
    const { redirect_to } = (await flow.postUser(user)).body;
    assertRefused(await new Agent(postern).visit(redirect_to), 409, 'login_request_used');
    assert.ok((await flow.agent.visit(redirect_to)).location.searchParams.has(parameter));
  }
});

test('a code whose redirect was dropped is sent again, but not once the client has redeemed it', async () => {
  const flow = (await newClient()).flow();
  await flow.logIn();
  const { url, ...fields } = flow.consentForm;
  await flow.agent.send(url, { form: { ...fields, decision: 'allow' } });
  const code = (await flow.decide()).location.searchParams.get('code');
  assertRefused(await flow.decide('allow', {}, new Agent(postern)), 409, 'login_request_used');
  assert.equal((await flow.decide()).location.searchParams.get('code'), code);
  const late = flow.decide();
  assert.equal((await flow.redeem(code)).status, 200);
  assertRefused(await late, 409, 'login_request_used');
});

test('a second Deny tells the client too, and a Deny after Allow gives no code', async () => {
  const client = await newClient();
  const [denied, granted] = [client.flow(), client.flow()];
  for (const [flow, first] of [
    [denied, 'deny'],
    [granted, 'allow'],
  ]) {
    await flow.logIn();
    const { url, ...fields } = flow.consentForm;
    await flow.agent.send(url, { form: { ...fields, decision: first } });
  }
  assert.equal((await denied.decide('deny')).location.searchParams.get('error'), 'access_denied');
  assertRefused(await granted.decide('deny'), 409, 'login_request_used');
});

test('another user who is posted after the callback is never taken, and the first is forgotten', async () => {
  const flow = (await newClient({ connection: { require_verifier: false } })).flow();
  await flow.logIn();
  const { redirect_to } = (await flow.postUser(OTHER)).body;
  // The flow's owner may be a stranger who sent the login link to that user.
  let page;
  for (const url of [flow.stateOnlyUrl, flow.redirectTo, redirect_to]) {
    page = await flow.agent.visit(url);
    assertRefused(page, 409, 'login_request_used', /not signed in yet/);
  }
  assertRefused(await flow.decide(), 400, 'user_not_posted');

  flow.readLoginUrl((await flow.agent.visit(retryLink(postern, page))).location);
  flow.page = await flow.agent.visit((await flow.postUser(OTHER)).body.redirect_to);
  assert.equal((await allowed(flow)).claims.sub, OTHER.sub);
});

test('a repeated callback on another node waits for the first, and shows the same failure', async (t) => {
  const peer = await standIn(t);
  const client = await clientWith(postern, peer.oidc);
  const node = await postern.secondNode(t);
  for (const [status, delay, expected] of [
    // Longer than a flow stays marked as busy by itself.
    [200, 2500, /value="allow"/],
    [500, 50, /answered 500.*Try again/s],
  ]) {
    const flow = client.flow();
    const { location } = await send((await flow.begin()).location);
    let release;
    peer.sendTokens = (res, tokens) => {
      release = () => res.writeHead(status).end(JSON.stringify(tokens));
    };
    const first = flow.agent.visit(location);
    await eventually(() => release);
    const second = Object.assign(new Agent(node), { cookies: flow.agent.cookies }).visit(location);
    setTimeout(release, delay);
    assert.match((await second).text, expected);
    await first;
  }
});

test('a second code for one attempt is not redeemed, and the user is offered to sign in again', async (t) => {
  for (const authorization_params of [{}, { response_mode: 'form_post' }]) {
    const peer = await standIn(t);
    const flow = (await clientWith(postern, { ...peer.oidc, authorization_params })).flow();
    const departure = await flow.begin();
    await viaProvider(flow, departure);
    [peer.user, peer.requests] = [OTHER, []];
    const again = await viaProvider(flow, departure);
    assert.ok(!peer.requests.includes('/token'));
    assertRefused(again, 409, 'login_request_used', /not signed in yet/);
    await viaProvider(flow, await flow.agent.visit(retryLink(postern, again)));
    assert.equal((await allowed(flow)).claims.external_sub, OTHER.sub);
  }
});

test("a link cannot put words on the sign-in page, and another flow's notice is ignored", async () => {
  const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const [first, second] = [await atSignIn(client), await atSignIn(client)];
  const { url, csrf_token } = first.consentForm;
  const { location } = await first.agent.send(url, { form: { csrf_token, email: 'a@example.com', password: 'x' } });
  assertRefused(await first.agent.visit(location), 400, 'wrong_password');
  assert.equal((await postern.events({ client_id: client.id, outcome: 'failure' })).length, 1);
  for (const search of [location.search, '?notice=Call+us'])
    assert.doesNotMatch((await second.agent.visit(second.consentForm.url + search)).text, /role="alert"/);
  assertRefused(await submit(second, { email: 'a@example.com', password: '' }), 400, 'wrong_password', /Enter your/);
});
