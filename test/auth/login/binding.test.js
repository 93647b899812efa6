import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import Koa from 'koa';
import { Agent, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { TestPostern } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function posted() {
  const flow = (await newClient()).flow();
  await flow.begin();
  await flow.postUser();
  return flow;
}
const assertAtConsent = (page) => assert.match(page.text, /name="decision"/);

test('a login link that is sent to someone else gives its sender nothing', async () => {
  for (const url of ['redirectTo', 'stateOnlyUrl']) {
    const flow = await posted();
    const page = await new Agent(postern).send(flow[url]);
    assertRefused(page, 400, 'wrong_browser');
    assert.doesNotMatch(page.text, /client-state/);
    assertRefused(await flow.agent.visit(flow.stateOnlyUrl), 409, 'login_request_cancelled');
    assertRefused(await flow.agent.visit(flow.redirectTo), 409, 'login_request_cancelled');
  }
});

test('a callback before the user was posted ends the request for good', async () => {
  const flow = (await newClient()).flow();
  await flow.begin();
  assertRefused(await flow.agent.visit(flow.stateOnlyUrl), 400, 'user_not_posted');
  assertRefused(await flow.postUser(), 409, 'login_request_cancelled');
});

test('posting the user completes nothing without the callback', async () => {
  const flow = await posted();
  const { auth_request_id } = (await flow.postUser()).body;
  const page = `${postern.url}/login/${auth_request_id}`;
  assertRefused(await flow.agent.visit(page), 400, 'user_not_posted');
  assertRefused(await flow.agent.visit(page, { form: { decision: 'allow' } }), 400, 'user_not_posted');

  const resumePath = [...flow.agent.cookies.values()].find(({ pair }) => pair.startsWith('postern_resume=')).path;
  assertRefused(await flow.agent.visit(postern.url + resumePath), 400, 'user_not_posted');
});

test('parallel callbacks sign the user in once, and all lead to the consent page', async () => {
  const flow = await posted();
  const answers = await Promise.all(Array.from({ length: 5 }, () => flow.agent.send(flow.redirectTo)));
  const [id] = /flw_\w+/.exec(flow.agent.received.join());
  assert.deepEqual(
    answers.map(({ location }) => location.pathname),
    Array(5).fill(`/login/${id}`),
  );
  assert.equal((await postern.events({ flow_id: id, type: 'login.callback' })).length, 1);
  assertRefused(await new Agent(postern).send(flow.redirectTo), 400, 'wrong_browser');
});

test("a wrong, missing or other connection's state is refused", async () => {
  const [flow, other] = [await posted(), await posted()];
  const { callback_url } = flow.client.resource.connection;
  for (const query of ['?state=wrong', '', new URL(other.redirectTo).search]) {
    assertRefused(await flow.agent.visit(callback_url + query), 400, 'invalid_state', /state/);
  }
  assertAtConsent(await flow.agent.visit(flow.redirectTo));
});

test('another browser can neither see the consent page, answer it, nor collect the code', async () => {
  const flow = (await newClient()).flow();
  await flow.logIn();
  const stranger = new Agent(postern);
  const { url, ...fields } = flow.consentForm;
  assertRefused(await stranger.visit(url), 400, 'wrong_browser');
  assertRefused(await flow.decide('allow', {}, stranger), 400, 'wrong_browser');

  const { location: resume } = await flow.agent.send(url, { form: { ...fields, decision: 'allow' } });
  const forged = { headers: { cookie: `postern_resume=${resume.pathname.split('/').pop()}` } };
  for (const options of [{}, forged]) assertRefused(await stranger.visit(resume, options), 409, 'login_request_used');
  assert.ok((await flow.agent.visit(resume)).location.searchParams.get('code'));
});

test('flows in several tabs of one browser each end with their own user', async () => {
  const client = await newClient();
  const agent = new Agent(postern);
  const flows = ['a', 'b', 'c'].map((state) => client.flow({ state }, agent));
  for (const flow of flows) await flow.logIn({ ...USER, sub: flow.query.state });
  for (const flow of flows.reverse()) {
    const { searchParams } = (await flow.decide()).location;
    const { body } = await flow.redeem(searchParams.get('code'));
    assert.deepEqual(
      [searchParams.get('state'), decodeJwt(body.access_token).sub],
      [flow.query.state, flow.query.state],
    );
  }
  for (const { pair } of agent.cookies.values()) {
    const [, expires] = /expires=([^;]+)/.exec(agent.received.findLast((line) => line.startsWith(pair)));
    assert.ok(Date.parse(expires) <= Date.now() + 30_000);
  }
});

test('abandoned flows do not pile up cookies', async () => {
  const client = await newClient();
  const agent = new Agent(postern);
  for (let count = 0; count < 60; count++) await client.flow({}, agent).begin();
  assert.equal([...agent.cookies.values()].filter(({ path }) => path === '/').length, 20);
  assert.ok(await client.flow({}, agent).code());
});

test('cookies are HttpOnly and Lax, and behind https also Secure and prefixed', async (t) => {
  const secure = await TestPostern.start({ POSTERN_URL: 'https://auth.example.com' });
  t.after(() => secure.close());
  for (const server of [postern, secure]) {
    const flow = (await TestClient.register(server, await server.resource())).flow();
    await flow.code();
    assert.ok(flow.agent.received.length >= 2);
    for (const line of flow.agent.received) {
      assert.match(line, /; samesite=lax.*; httponly/);
      assert.equal(/^__(Host|Secure)-.*; secure/.test(line), server === secure, line);
    }
  }
});

test("no cookie is looked up by a flow's name, for each of which Koa's library would keep a pattern for ever", async (t) => {
  const get = t.mock.method(
    Object.getPrototypeOf(new Koa().createContext({ headers: {}, socket: {} }, {}).cookies),
    'get',
  );
  await (await newClient()).signIn();
  assert.deepEqual([...new Set(get.mock.calls.map(({ arguments: [name] }) => name.replace(/\.sig$/, '')))].sort(), [
    '_session',
    'postern_resume',
  ]);
});
