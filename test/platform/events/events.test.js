import assert from 'node:assert/strict';
import { test } from 'node:test';
import { REMOTE, USER } from '../../support/flow.js';
import { assertRefused, basic, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { ADMIN, mockClock } from '../../support/postern.js';
import { BIN, launch } from '../../support/processes.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const { env, run, json } = cliOf(postern);

const flowIdOn = ({ text }) => /flw_\w+/.exec(text)[0];
const lastFailure = async (filter) => (await postern.events({ outcome: 'failure', ...filter })).at(-1);

test('the steps of a flow share an id, and say who did what', async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn({ ...USER, organization_external_id: 'acme' });
  await client.refresh(refresh_token);
  await client.post('revoke', { token: refresh_token });

  const [registered, ...steps] = await postern.events({ client_id: client.id });
  assert.deepEqual([registered.type, registered.client_name], ['client.register', 'Test client']);
  assert.deepEqual(await postern.events({ flow_id: steps[0].flow_id }), steps);
  assert.deepEqual(
    steps.map(({ type }) => type),
    'authorization.request login.start user.first_login login.post login.callback consent.show consent.decide authorization.code token.exchange token.refresh token.revoke'.split(
      ' ',
    ),
  );
  for (const [index, event] of steps.entries()) {
    const { outcome, resource_id, connection_id, external_user_id, user_email, organization_id, address } = event;
    assert.deepEqual(
      [outcome, resource_id, connection_id, address],
      ['success', client.resource.id, client.resource.connection.id, '127.0.0.1'],
    );
    if (index > 1)
      assert.deepEqual([external_user_id, user_email, /^org_/.test(organization_id)], [USER.sub, USER.email, true]);
    assert.ok(Date.parse(event.time) <= Date.now() && /^evt_\w{1,28}$/.test(event.id));
  }
  assert.equal(steps[3].actor_id, ADMIN.client_id);
});

test('an error page shows the id of an event whose hint has both redirect URIs', async () => {
  const client = await newClient({ client: { redirect_uris: [REMOTE] } });
  const page = await client.flow({ redirect_uri: `${REMOTE}/` }).begin();
  const [event, ...others] = await postern.events({ flow_id: flowIdOn(page) });
  assert.deepEqual(
    [event.outcome, event.reason, event.client_id, others],
    ['failure', 'redirect_uri_mismatch', client.id, []],
  );
  assert.ok(
    event.hint.startsWith(`sent ${REMOTE}/ | expected ${REMOTE} | the difference is a trailing slash`),
    event.hint,
  );
  assert.ok(!page.text.includes('the difference'));
});

test('every refusal on the way is filed under its flow, with a hint', async () => {
  const client = await newClient({ connection: { require_verifier: true } });
  const flow = client.flow();
  await flow.begin();
  await flow.postUser(USER, 'a-wrong-token');
  await flow.postUser({ sub: 'a' });
  await flow.postUser();
  const page = await flow.agent.visit(flow.stateOnlyUrl);
  flow.page = await flow.agent.visit(flow.redirectTo);
  await flow.decide('allow', { csrf_token: 'x' });
  const code = (await flow.decide()).location.searchParams.get('code');
  await flow.redeem(code, { code_verifier: 'x'.repeat(43) });
  await flow.redeem(code, { redirect_uri: 'http://127.0.0.1:53999/callback' });
  await flow.redeem(code, { redirect_uri: 'http://localhost:1/callback' });
  await flow.redeem(code, { resource: 'https://other.example' });
  await flow.redeem(code);
  await flow.redeem(code);

  const failures = await postern.events({ flow_id: flowIdOn(page), outcome: 'failure' });
  const expected = [
    /^login.post invalid_token .+/,
    /^login.post invalid_argument .+/,
    /^login.callback invalid_verifier .*redirect_to/,
    /^consent.decide invalid_csrf_token .+/,
    /^token.exchange invalid_grant .*lost its verifier/,
    /^token.exchange invalid_grant sent http:..127.0.0.1.*expected http:..localhost.*localhost and 127.0.0.1/,
    /^token.exchange invalid_grant .*the difference is the port/,
    /^token.exchange invalid_target .*--alias https:..other.example/,
    /^token.exchange code_reused .+/,
  ];
  assert.equal(failures.length, expected.length);
  for (const [index, { type, reason, hint }] of failures.entries())
    assert.match(`${type} ${reason} ${hint}`, expected[index]);
});

test('a refusal that is redirected to the client is an event too, as is a page that belongs to no flow', async () => {
  const client = await newClient();
  await client.flow().answer({ ...USER, allowed_scopes: [] });
  const { reason, hint } = await lastFailure({ client_id: client.id });
  assert.deepEqual(
    [reason, hint],
    ['no_scope_allowed', 'wanted todo:read, todo:write | the posted allowed_scopes allow none'],
  );
  const page = await send(`${client.resource.connection.callback_url}?state=x`);
  assert.equal((await lastFailure({ flow_id: flowIdOn(page) })).reason, 'invalid_state');
});

test('a refresh that finds its grant gone says what ended it', async (t) => {
  const advance = mockClock(t);
  const idOf = async (list, client) =>
    (await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents[0][list];
  const endings = {
    'token.revoke': (client, token) => client.post('revoke', { token }),
    'user.revoke by admin': async (client) => postern.must('POST', `/users/${await idOf('user_id', client)}:revoke`),
    'consent.delete by admin': async (client) => postern.must('DELETE', `/user_consents/${await idOf('id', client)}`),
    'client.delete by admin': (client) => postern.must('DELETE', `/clients/${client.id}`),
    'connection.delete by admin': (client) => postern.must('DELETE', `/connections/${client.resource.connection.id}`),
    async refresh_token_reused(client, token) {
      await client.refresh((await client.refresh(token)).body.refresh_token);
      advance(31);
      await client.refresh(token);
    },
  };
  for (const [cause, end] of Object.entries(endings)) {
    const client = await newClient();
    const { refresh_token } = await client.signIn();
    await end(client, refresh_token);
    await client.refresh(refresh_token);
    const { hint, flow_id, user_id } = await lastFailure({ client_id: client.id });
    assert.ok(hint.includes(`Z: ${cause} (evt_`), hint);
    assert.equal((await postern.events({ flow_id, type: 'token.exchange' }))[0].user_id, user_id);
  }
});

test('a refresh claims no cause while the event that ended its grant is not written', async () => {
  const client = await newClient();
  const { refresh_token, claims } = await client.signIn();
  // Another node has revoked the grant, and still holds the event in memory.
  await postern.db.deleteFrom('grants').where('id', '=', claims.sid).execute();
  await client.refresh(refresh_token);
  assert.match((await lastFailure({ client_id: client.id })).hint, /no event says why.*not written yet/);
});

test('a failed client authentication says which of its causes it was, and holds no secret', async () => {
  const [machine, disabled] = [await newMachine(postern), await newMachine(postern, { disabled: true })];
  const pasted = 'an-imported-secret-that-was-pasted-as-the-id';
  for (const [credential, hint] of [
    [{ ...machine, client_secret: 'wrong' }, /secret is none of this client's/],
    [{ ...machine, client_secret: '' }, /must send its secret/],
    [disabled, /postern clients enable m2morg_/],
    [{ client_id: 'gone', client_secret: 'x' }, /no client has this id/],
    [{ client_id: machine.client_secret, client_secret: machine.client_id }, /no client has this id/],
    [{ client_id: pasted, client_secret: 'x' }, /no client has this id/],
  ]) {
    assertRefused(await postern.requestToken(credential), 401, 'invalid_client');
    assert.match((await lastFailure({ type: 'token.machine' })).hint, hint);
  }
  for (const client_id of [machine.client_secret, pasted]) await (await newClient()).flow({ client_id }).begin();
  await send(`${postern.url}/sso/v1/connections/x/partner:callback&state=${pasted}`);
  const recorded = JSON.stringify(await postern.events({ outcome: 'failure' })) + postern.logs.join();
  assert.ok(!recorded.includes(machine.client_secret) && !recorded.includes(pasted));
});

test('each management change is an event with its author, and is stored before it is answered', async () => {
  const credential = await postern.credential('postern:clients');
  const token = await postern.tokenOf(credential);
  const call = async (...request) => (await postern.api(request[0], request[1], request[2], token)).body;
  const { organization } = await call('POST', '/organizations', { display_name: 'Private name' });
  const { client } = await call('POST', `/organizations/${organization.id}/clients`, { name: 'N' });
  const { secret } = await call('POST', `/clients/${client.id}/secrets`);
  await call('DELETE', `/clients/${client.id}/secrets/${secret.id}`);
  await call('PATCH', `/clients/${client.id}`, { disabled: true, name: 'Private name' });
  await call('GET', `/clients/nobody`);
  await call('POST', '/resources', { name: 'N' });
  await call('DELETE', `/organizations/${organization.id}`);

  const stored = await postern.db
    .selectFrom('events')
    .select('type')
    .where('actor_id', '=', credential.client_id)
    .execute();
  const events = await postern.events({ actor_id: credential.client_id });
  assert.equal(stored.length, events.length);
  assert.deepEqual(
    events.map(({ type, reason, message, client_id }) => [type, reason ?? message, client_id]),
    [
      ['organization.create', 'Create organization: display_name', undefined],
      ['client.create', 'Create organization client: name', client.id],
      ['secret.create', 'Create client secret', client.id],
      ['secret.delete', `Delete client secret ${secret.id}`, client.id],
      ['client.update', 'Update client: disabled=true, name', client.id],
      ['resource.create', 'insufficient_scope', undefined],
      ['organization.delete', 'Delete organization', undefined],
    ],
  );
  assertRefused(await postern.api('GET', '/events', undefined, token), 403, 'insufficient_scope');
});

test('machine tokens are counted by the hour', async (t) => {
  const advance = mockClock(t);
  const machine = await newMachine(postern);
  for (const times of [3, 20]) {
    await Promise.all(Array.from({ length: times }, () => postern.tokenOf(machine)));
    await postern.events();
    await postern.tokenOf(machine);
    advance(3600);
  }
  const counts = await postern.events({ client_id: machine.client_id, type: 'token.machine' });
  assert.deepEqual(
    counts.map(({ count }) => count),
    [4, 21],
  );
  assert.equal(counts[0].organization_id, machine.organization.id);
});

test('groups that are left out of a token are an event', async () => {
  const client = await newClient();
  await client.signIn({ ...USER, groups: Array.from({ length: 900 }, (_, index) => `group-${index}`) });
  assert.match((await postern.events({ client_id: client.id, type: 'login.groups_omitted' }))[0].hint, /send only/);
});

test('deleting a user erases their personal data from events', async () => {
  const client = await newClient();
  const { refresh_token } = await client.signIn({
    sub: 'to-be-erased',
    email: 'erased@example.com',
    name: 'Erased Name',
  });
  const [{ flow_id, user_id }] = await postern.events({ client_id: client.id, type: 'token.exchange' });
  await postern.must('DELETE', `/users/${user_id}`);
  await client.refresh(refresh_token);
  await postern.api('POST', '/users/erased@example.com:revoke');

  const events = await postern.events({ flow_id });
  assert.equal(events.length, 10);
  assert.doesNotMatch(JSON.stringify([events, await postern.db.selectFrom('events').selectAll().execute()]), /erased/i);
  assert.deepEqual(
    events.filter(({ address, user_agent }) => address || user_agent).map(({ type }) => type),
    ['user.first_login', 'login.post'],
  );
});

test('the list is newest first, pages without gaps, and refuses a wrong filter', async () => {
  const { id, issuer } = await postern.resource();
  for (let index = 0; index < 7; index++)
    await send(`${issuer}/oauth/token`, {
      form: { grant_type: 'client_credentials' },
      headers: basic({ client_id: `c${index}` }),
    });
  const seen = [];
  for (let token = '', isFirst = true; isFirst || token; isFirst = false) {
    const page = await postern.must('GET', `/events?resource_id=${id}&outcome=failure&page_size=3&page_token=${token}`);
    seen.push(...page.events.map(({ client_id }) => client_id));
    token = page.next_page_token;
  }
  assert.deepEqual(seen, ['c6', 'c5', 'c4', 'c3', 'c2', 'c1', 'c0']);
  assert.deepEqual(await postern.events({ since: '2999-01-01' }), []);
  assertRefused(await postern.api('GET', '/events?outcome=bad'), 400, 'invalid_argument', /"success" or "failure"/);
});

test('`postern events` prints a flow with its hint, and no control character', async () => {
  const client = await newClient();
  const flowId = flowIdOn(await client.flow({ redirect_uri: 'https://x.example/\x1b[2J' }).begin());
  const { code, stdout } = await run(`events --flow ${flowId} --since 5m`);
  assert.equal(code, 0);
  assert.match(stdout, /✗ authorization.request {2}redirect_uri_mismatch.*\n.*\(Test client\)\n {4}hint: sent /);
  assert.ok(!stdout.includes('\x1b'));
  const { events } = await json(`events list --flow ${flowId}`);
  await client.signIn({ ...USER, email: 'by-address@example.com' });
  const found = await json(
    `events --user by-address@example.com --resource ${client.resource.resource_uri} --type token`,
  );
  assert.deepEqual(
    found.events.map(({ type }) => type),
    ['token.exchange'],
  );
  assert.deepEqual([(await run('events --user nobody')).code, (await run('events --since soon')).code], [1, 2]);
  assert.deepEqual((await json('events show', events[0].id)).event, events[0]);
});

test('`postern events --follow` prints each new event once, also across a restart', async (t) => {
  const client = await newClient();
  const fail = (name) => client.flow({ redirect_uri: `https://${name}.example` }).begin();
  await fail('old');
  await fail('first');
  const args = ['events', '--follow', '--json', '-n', '1', '--outcome', 'failure', '--client', client.id];
  const following = launch(process.execPath, [BIN, ...args], { env });
  t.after(() => following.stop());
  await following.until(/first/);
  await fail('second');
  await postern.restart();
  await fail('third');
  await following.until(/third.*\n/);
  const lines = following.output.stdout.trim().split('\n');
  assert.deepEqual(
    lines.map((line) => /\/\/(\w+)/.exec(JSON.parse(line).message)[1]),
    ['first', 'second', 'third'],
  );
});
