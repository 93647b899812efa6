import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { isFromThisComputer } from '../../../dist/src/platform/http/addresses.js';
import { allowed } from '../../support/connections.js';
import { Agent, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const local = await sharedServer();
const production = await sharedServer({ POSTERN_URL: 'https://auth.example.com' });

async function begun({ newClient }, connection) {
  const flow = (await newClient({ connection })).flow();
  await flow.begin();
  return flow;
}

async function posted(server, connection, user) {
  const flow = await begun(server, connection);
  assert.equal((await flow.postUser(user)).status, 200);
  return flow;
}

const assertAtConsent = (page) => assert.match(page.text, /name="decision"/);
const newVerifier = () => randomBytes(16).toString('base64url');
const lastCallback = async ({ postern, client }) =>
  (await postern.events({ client_id: client.id, type: 'login.callback' })).at(-1);

test('by default, the sender of a login link with a spoiled state cannot finish as the user who opened it', async () => {
  const flow = await posted(production);
  const spoiled = `${flow.client.resource.connection.callback_url}?state=spoiled`;
  assertRefused(await new Agent(flow.postern).visit(spoiled), 400, 'invalid_state');
  assertRefused(await flow.agent.visit(flow.stateOnlyUrl), 400, 'invalid_verifier', /missing/);
  assert.match(
    (await lastCallback(flow)).hint,
    /redirect_to.*custom_attributes\.postern_verifier.*&verifier=THAT_VALUE/,
  );
});

test('where it is required, only the verifier of this sign-in works', async () => {
  for (const [server, connection] of [[production], [local, { require_verifier: true }]]) {
    const flow = await posted(server, connection);
    const foreign = new URL((await posted(server)).redirectTo).searchParams.get('verifier');
    for (const suffix of ['', '&verifier=', '&verifier=guess', `&verifier=${foreign}`])
      assertRefused(await flow.agent.visit(flow.stateOnlyUrl + suffix), 400, 'invalid_verifier');
    assertAtConsent(await flow.agent.visit(flow.redirectTo));
    assert.equal((await lastCallback(flow)).hint, undefined);
  }
});

test('in local development state alone works, and the event says what production needs', async () => {
  const flow = await posted(local);
  assertRefused(await flow.agent.visit(`${flow.stateOnlyUrl}&verifier=guess`), 400, 'invalid_verifier');
  const headers = { 'x-forwarded-for': '203.0.113.7' };
  assertRefused(await flow.agent.visit(flow.stateOnlyUrl, { headers }), 400, 'invalid_verifier');
  assertAtConsent(await flow.agent.visit(flow.stateOnlyUrl.replace('partner:', 'partner%3A')));
  const { outcome, hint } = await lastCallback(flow);
  assert.equal(outcome, 'success');
  assert.match(hint, /production will refuse it.*redirect_to/);
});

test('a request is from this computer only by loopback, under a loopback name, and through no proxy', () => {
  const host = 'localhost:4000';
  for (const [peer, headers, expected] of [
    ['127.0.0.1', { host }, true],
    ['::ffff:127.0.0.1', { host: 'auth.localhost' }, true],
    ['::1', { ':authority': '[::1]:4000' }, true],
    ['192.168.1.20', { host }, false],
    ['127.0.0.1', { host: 'tunnel.example.com' }, false],
    ['127.0.0.1', { host, 'x-forwarded-for': '127.0.0.1' }, false],
    ['127.0.0.1', { host, via: '1.1 proxy' }, false],
    ['127.0.0.1', {}, false],
  ])
    assert.equal(isFromThisComputer(peer, headers), expected, JSON.stringify([peer, headers]));
});

test('require_verifier: false lets state alone through in production', async () => {
  const flow = await posted(production, { require_verifier: false });
  assertAtConsent(await flow.agent.visit(flow.stateOnlyUrl));
});

test("a backend's own verifier is needed and works, and is in no token, answer, row or log", async () => {
  for (const [server, given, claims] of [
    [production, (verifier) => ({ verifier }), undefined],
    [production, (postern_verifier) => ({ custom_attributes: { postern_verifier } }), undefined],
    [local, (postern_verifier) => ({ custom_attributes: { postern_verifier, plan: 'pro' } }), { plan: 'pro' }],
  ]) {
    // As base64 that is put into the URL without encoding.
    const verifier = `+${newVerifier()}/=`;
    const flow = await posted(server, undefined, { ...USER, ...given(verifier) });
    const whilePosted = await flow.postern.stored();
    for (const suffix of ['', `&verifier=${newVerifier()}`])
      assertRefused(await flow.agent.visit(flow.stateOnlyUrl + suffix), 400, 'invalid_verifier');
    flow.page = await flow.agent.visit(`${flow.stateOnlyUrl}&verifier=${verifier}`);
    const tokens = await allowed(flow);
    assert.deepEqual(tokens.claims.custom_claims, claims);
    const { postern } = flow;
    const all = [tokens, await postern.events(), await postern.must('GET', '/users'), postern.logs];
    assert.ok(![JSON.stringify(all), whilePosted, await postern.stored()].join().includes(verifier.slice(1, -2)));
  }
});

test('a verifier that is short, ambiguous or in the login link is refused, and the request stays open', async () => {
  const flow = await begun(production);
  const state = new URL(flow.stateOnlyUrl).searchParams.get('state');
  for (const [given, message] of [
    [{ verifier: 'x'.repeat(21) }, /at least 22/],
    [{ custom_attributes: { postern_verifier: 42 } }, /must be a string/],
    [{ verifier: newVerifier(), custom_attributes: { postern_verifier: newVerifier() } }, /differ/],
    [{ verifier: state }, /new random value/],
    [{ verifier: flow.loginRequestId }, /new random value/],
  ])
    assertRefused(await flow.postUser({ ...USER, ...given }), 400, 'invalid_argument', message);
  await flow.postUser({ ...USER, verifier: 'x'.repeat(22) });
  assertAtConsent(await flow.agent.visit(flow.redirectTo));
});

test("each parallel post of one user brings a verifier that works, and another user's post brings none", async () => {
  for (const chosen of [0, 1, 2]) {
    const flow = await begun(production);
    const [other, ...verifiers] = Array.from({ length: 4 }, newVerifier);
    await Promise.all(verifiers.map((verifier) => flow.postUser({ ...USER, verifier })));
    assertRefused(await flow.postUser({ ...USER, sub: 'other', verifier: other }), 409, 'another_user_posted');
    assertRefused(await flow.agent.visit(`${flow.stateOnlyUrl}&verifier=${other}`), 400, 'invalid_verifier');
    assertAtConsent(await flow.agent.visit(`${flow.stateOnlyUrl}&verifier=${verifiers[chosen]}`));
  }
});
