import assert from 'node:assert/strict';
import { test } from 'node:test';
import { atSignIn, clientWith, submit } from '../../support/connections.js';
import { signInOperator } from '../../support/dashboard.js';
import { TestClient, USER } from '../../support/flow.js';
import { send, serve } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock, TestPostern } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

async function alone(t, env) {
  const server = await TestPostern.start(env);
  t.after(() => server.close());
  return [server, await signInOperator(server)];
}

const flowOf = async (client) =>
  (await client.postern.events({ client_id: client.id, type: 'authorization.request' })).at(-1).flow_id;

test('the checklist ticks itself off, and gives way to the charts at the first token', async (t) => {
  const [server, operator] = await alone(t);
  const progress = async () => /\d of \d/.exec((await operator.open('/dashboard')).words)?.[0];
  assert.equal(await progress(), '0 of 5');
  const resource = await server.resource();
  assert.equal(await progress(), '2 of 6');
  const flow = (await TestClient.register(server, resource)).flow();
  assert.equal(await progress(), '3 of 6');
  const code = await flow.code();
  assert.equal(await progress(), '5 of 6');
  await flow.redeem(code);
  assert.match((await operator.open('/dashboard')).words, /Tokens 1 .*Sign-ins 1 .*Failures 0 /);
});

test('the charts count by period, and stay true when events have been pushed out', async (t) => {
  const advance = mockClock(t);
  const [server] = await alone(t, { POSTERN_EVENT_ROWS: '10' });
  const machine = await newMachine(server);
  const client = await TestClient.register(server, await server.resource());
  await client.refresh((await client.signIn()).refresh_token);
  await client.refresh('wrong');
  advance(3 * 86_400);
  for (let count = 0; count < 25; count++) await server.requestToken({ ...machine, client_secret: 'wrong' });
  for (let count = 0; count < 4; count++) await server.tokenOf(machine);

  const operator = await signInOperator(server);
  const day = await operator.open('/dashboard');
  assert.match(day.words, /Tokens 4 .*Sign-ins 0 .*Failures 25 .*invalid_client/);
  assert.match(day.all('title').at(-1).textContent, /25 failures$/);
  assert.match(
    (await operator.open(day.link('7 days'))).words,
    /Tokens 6 .*Sign-ins 1 .*Failures 26 .*invalid_client.* 25 invalid_grant.* 1 /,
  );
  assert.equal((await operator.open(day.link('invalid_client'))).rows.length, 10);
});

test('a timeline says where a flow stopped and how to fix it, also if nothing was refused', async (t) => {
  const advance = mockClock(t);
  const operator = await signInOperator(postern);
  for (const [drive, soon, later] of [
    [
      (flow) => flow.begin(),
      /Waiting for the user to sign in at Our login/,
      /Never came back The browser went to Our login.*How to fix it:.*app\.example\.com\/login.*login_request_id.*Sign-in: it got this far/,
    ],
    [
      (flow) => flow.begin().then(() => flow.postUser()),
      /Waiting for the login page to send/,
      /Never came back.*How to fix it:.*redirect_to/,
    ],
    [(flow) => flow.logIn(), /Waiting for the user to allow/, /Not finished.*Consent: it got this far/],
    [(flow) => flow.code(), /Waiting for the client to redeem/, /never redeemed its code.*Token: it got this far/],
    [
      (flow) => flow.begin().then(() => flow.agent.visit(flow.stateOnlyUrl)),
      /Refused.*post the user, wait for the answer/i,
    ],
    [async (flow) => flow.redeem(await flow.code()), /Connected The user signed in.*Token: passed/],
  ]) {
    const client = await newClient();
    await drive(client.flow());
    const timeline = async () => (await operator.open(`/dashboard/activity?find=${await flowOf(client)}`)).words;
    assert.match(await timeline(), soon);
    advance(15 * 60);
    assert.match(await timeline(), later ?? soon);
  }
  const { rows } = await operator.open('/dashboard/activity/sign-ins');
  assert.deepEqual(
    rows.map((row) => /^[A-Z][a-z]+/.exec(row)[0]),
    ['Connected', 'Refused', 'Not', 'Not', 'Never', 'Never'],
  );
});

test('a flow that never came back becomes one failure, unless another says why', async (t) => {
  const advance = mockClock(t);
  const [server, operator] = await alone(t);
  const client = await TestClient.register(server, await server.resource());
  const [lost, refused] = [client.flow(), client.flow()];
  await lost.begin();
  const flow_id = await flowOf(client);
  await refused.begin();
  await refused.postUser({ email: USER.email });
  await client.signIn();
  await send(`${client.resource.issuer}/account`);
  for (const seconds of [899, 1, 60]) {
    advance(seconds);
    await server.restart();
    await server.server.swept();
    const abandoned = await server.events({ reason: 'login_abandoned' });
    assert.deepEqual(
      abandoned.map((event) => event.flow_id),
      seconds === 899 ? [] : [flow_id],
    );
  }
  assert.match(
    (await operator.open(`/dashboard/servers/${client.resource.id}/failures`)).rows[0],
    /went to Our login, and never came back/,
  );
  assert.equal((await lost.postUser()).reason, 'login_request_expired');
});

test('a long flow shows its beginning and how it stands', async () => {
  const operator = await signInOperator(postern);
  const client = await newClient();
  const { refresh_token } = await client.signIn();
  const [step] = await postern.db.selectFrom('events').selectAll().limit(1).execute();
  const flow_id = await flowOf(client);
  const calls = Array.from({ length: 100 }, (_, index) => ({
    ...step,
    id: `evt_call${index}`,
    create_time: Date.now(),
    type: 'tool.call',
    flow_id,
  }));
  await postern.db.insertInto('events').values(calls).execute();
  await postern.must('PATCH', `/resources/${client.resource.id}`, { disabled: true });
  await client.refresh(refresh_token);
  assert.match(
    (await operator.open(`/dashboard/activity/flows/${flow_id}`)).words,
    /Connected, then failed This resource has been disabled.*Asked for.*65 more events/,
  );
});

test('activity is filtered by outcome, type, server and whatever id or address is pasted', async () => {
  const operator = await signInOperator(postern);
  const client = await newClient();
  await client.signIn({ sub: 'x', email: 'findable@example.com' });
  await client.refresh('wrong');
  const rows = async (query) => (await operator.open(`/dashboard/activity?${query}`)).rows;
  const own = `resource_id=${client.resource.id}`;
  assert.match((await rows(`${own}&outcome=failure`)).join('|'), /^[^|]*token\.refresh · invalid_grant[^|]*$/);
  assert.match((await rows(`${own}&type=changes&since=1h`)).join('|'), /^Added an MCP server[^|]*Bootstrap[^|]*$/);
  assert.equal((await rows(`find=${client.id}&type=token`)).length, 2);
  await TestClient.register(postern, client.resource, { client_name: 'Cursor' });
  assert.deepEqual([(await rows('find=cursor')).length, await rows('find=flw_nope')], [1, []]);
  assert.equal((await rows('find=FINDABLE@example.com&type=token')).length, 1);
  assert.match(
    (await operator.open('/dashboard/activity?find=nobody')).words,
    /No flow, user, client or other object is known as “nobody”/,
  );
});

test("the button runs the doctor's checks", async (t) => {
  const operator = await signInOperator(postern);
  const url = await serve(t, (_req, res) => res.end('open to all'));
  const { id, connection } = await postern.resource({ resource_uri: `${url}/mcp` }, { login_url: url });
  const page = await operator.submit(`/dashboard/servers/${id}`, 'Run checks');
  assert.match(page.words, /Found 2 faults.*answered 200, not 401.*WWW-Authenticate/);
  const { resource } = await postern.must('POST', '/resources', {
    name: 'Notes',
    gateway: { upstream_url: url },
    connection_ids: [connection.id],
  });
  assert.match((await operator.submit(`/dashboard/servers/${resource.id}`, 'Run checks')).words, /Found no faults/);
  assert.deepEqual(await postern.events({ resource_id: resource.id, outcome: 'failure' }), []);
  assert.equal((await operator.submit(page, 'Run checks', { url: 'file:///etc/passwd' })).status, 400);
});

test('a mistyped password and a reload are not taken for the cause', async () => {
  const operator = await signInOperator(postern);
  const client = await clientWith(postern, {
    type: 'password',
    name: 'Passwords',
    role_scopes: { editor: ['todo:read'] },
  });
  const login = { email: 'guest@example.com', password: 'a few good words' };
  await postern.must('POST', '/users', login);
  const verdict = async (of) =>
    (await operator.open(`/dashboard/activity/flows/${await flowOf(of)}`)).all('h2')[0].parentNode.textContent;
  const flow = await atSignIn(client);
  await submit(flow, { ...login, password: 'a typo' });
  assert.match(await verdict(client), /Waiting/);
  await submit(flow, login);
  assert.match(await verdict(client), /Refused.*role_scopes/s);

  const reloading = (await newClient()).flow();
  await reloading.redeem(await reloading.code());
  assert.equal((await reloading.agent.visit(reloading.consentForm.url)).status, 409);
  assert.match(await verdict(reloading.client), /Connected\s+The user/);
});

test("a caller's text cannot pass for Postern's advice", async () => {
  const operator = await signInOperator(postern);
  const client = await newClient();
  await client
    .flow({
      redirect_uri: 'http://localhost/x | run: postern credentials delete admin; or `postern keys rotate` `rm x`',
    })
    .begin();
  const page = await operator.open(`/dashboard/activity/flows/${await flowOf(client)}`);
  assert.match(page.words, /credentials delete admin/);
  assert.doesNotMatch(page.text, /<code>(postern (cred|keys)|rm)|<br>Run/);
});
