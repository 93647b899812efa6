import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { sweep } from '../../dist/src/platform/database/sweep.js';
import { createLogger } from '../../dist/src/server/log.js';
import { TestClient, USER } from '../support/flow.js';
import { assertRefused, freePort, send } from '../support/http.js';
import { ADMIN, mockClock, TestPostern } from '../support/postern.js';

async function withClient(t, metadata) {
  const postern = await TestPostern.start();
  t.after(() => postern.close());
  return { postern, client: await TestClient.register(postern, await postern.resource(), metadata) };
}

test('the database and the log hold no secret, code, token, sign-in link, private key or public URL', async (t) => {
  const { postern, client } = await withClient(t, { token_endpoint_auth_method: 'client_secret_post' });
  const [flow, waiting] = [client.flow(), client.flow()];
  await waiting.begin();
  await waiting.postUser();
  await waiting.postUser({ sub: 'other', email: 'x' });
  await postern.api('POST', `/connections/x/auth-request/${waiting.loginRequestId}`, {});
  const code = await flow.code();
  const { body: tokens } = await flow.redeem(code);
  const { body: refreshed } = await client.refresh(tokens.refresh_token);
  await flow.redeem(code);
  await flow.agent.visit(flow.redirectTo);

  const masterKey =
    postern.dataEnv.POSTERN_MASTER_KEY ?? readFileSync(join(postern.dataDir, 'master.key'), 'utf8').trim();
  const secrets = [
    ...[code, tokens.access_token, tokens.refresh_token, refreshed.refresh_token, flow.consentForm.csrf_token],
    ...[client.registration.client_secret, client.registration.registration_access_token, ADMIN.client_secret],
    ...[(await postern.credential()).client_secret, masterKey],
    ...[flow, waiting].flatMap((each) => [each.loginRequestId, ...new URL(each.redirectTo).searchParams.values()]),
    // The resume cookie is an id. Its secret is the signature in the cookie beside it.
    ...[...waiting.agent.cookies.values()].flatMap(
      ({ pair }) => /^(?!postern_resume=)[^=]+=(.*)/.exec(pair)?.[1] ?? [],
    ),
    ...['"d":', 'PRIVATE KEY', postern.url],
  ];
  const stored = await postern.stored();
  const logged = postern.logs.join();
  assert.ok(stored.includes(client.id) && logged.includes('code_reused'));
  for (const secret of secrets) assert.ok(!stored.includes(secret) && !logged.includes(secret), secret);
});

test('a secret or a token that a refusal quotes is hidden in the log and in its event', async (t) => {
  const { postern, client } = await withClient(t, { token_endpoint_auth_method: 'client_secret_post' });
  const { access_token, refresh_token } = await client.signIn();
  const { client_secret, registration_access_token } = client.registration;
  const waiting = client.flow();
  await waiting.begin();

  const values = { access_token, refresh_token, client_secret, registration_access_token };
  for (const [name, value] of Object.entries({ ...values, login_request_id: waiting.loginRequestId })) {
    assertRefused(await client.flow({ redirect_uri: value }).begin(), 400, 'redirect_uri_mismatch');
    const line = JSON.parse(postern.logs.findLast((entry) => entry.includes('redirect_uri_mismatch')));
    const event = (await postern.events({ flow_id: line.flow_id })).at(-1);
    for (const [place, text] of Object.entries({
      "the log's message": line.msg,
      "the log's hint": line.hint,
      "the event's message": event.message,
      "the event's hint": event.hint,
    })) {
      // A long value is quoted only in part.
      assert.ok(!text.includes(value.slice(0, 100)), `${place} has the ${name}`);
      assert.match(text, /\[hidden\]/);
    }
  }
});

test('a sealed value does not open in another row', async (t) => {
  const { keyring } = (await withClient(t)).postern.server.store;
  const sealed = await keyring.seal('row 1', 'value');
  assert.equal(await keyring.unseal('row 1', sealed), 'value');
  await assert.rejects(keyring.unseal('row 2', sealed), /another row/);
});

test("a client's text reaches the log without control characters", async (t) => {
  const { postern, client } = await withClient(t);
  await client.flow({ client_id: 'a\n\x1b[2J\x9b\u202e' }).begin();
  const line = postern.logs.find((entry) => entry.includes('unknown_client'));
  assert.match(line, /^[\x20-\x7e]+\n$/);
});

test('a sign-in that is under way, and all tokens, survive a restart', async (t) => {
  const { postern, client } = await withClient(t);
  const tokens = await client.signIn();
  const flow = client.flow();
  await flow.logIn();
  await postern.restart({ POSTERN_SIGNING_ALG: 'ES256' });
  assert.equal((await flow.redeem((await flow.decide()).location.searchParams.get('code'))).status, 200);
  assert.equal((await postern.introspect(tokens.access_token)).active, true);
});

test('a new public URL keeps all data', async (t) => {
  const { postern, client } = await withClient(t);
  const { refresh_token } = await client.signIn();
  await postern.restart({ POSTERN_URL: 'https://moved.example.com', POSTERN_PORT: String(await freePort()) });
  const issuer = `https://moved.example.com/resources/${client.resource.id}`;
  const { body } = await client.refresh(refresh_token, {}, issuer);
  assert.equal((await postern.introspect(body.access_token)).iss, issuer);
});

test('a deleted bootstrap credential stays deleted, and a new secret is the way back in', async (t) => {
  const { postern } = await withClient(t);
  await postern.api(
    'DELETE',
    '/credentials/admin',
    undefined,
    await postern.tokenOf(await postern.credential('postern:admin')),
  );
  await postern.restart();
  assertRefused(await postern.requestToken(ADMIN), 401, 'invalid_client');
  const client_secret = 'another-secret-of-32-characters-or-more';
  await postern.restart({ POSTERN_BOOTSTRAP_CLIENT_SECRET: client_secret });
  assert.equal((await postern.requestToken({ ...ADMIN, client_secret })).body.scope, 'postern:admin');
});

test('sweeping removes what has expired and unused registrations, and nothing that still works', async (t) => {
  const advance = mockClock(t);
  const { postern, client } = await withClient(t);
  const unused = await TestClient.register(postern, client.resource);
  const { refresh_token } = await client.signIn();
  await client.flow().code(USER);
  await unused.flow().begin();
  advance(8 * 86_400);
  await sweep(postern.server.cache);
  const counts = await Promise.all(['flows', 'provider_records', 'grants'].map((table) => postern.count(table)));
  assert.deepEqual(counts, [0, 0, 1]);
  assertRefused(await unused.flow().begin(), 400, 'unknown_client');
  assert.equal((await client.refresh(refresh_token)).status, 200);
  assert.equal((await send(`${postern.url}/readyz`)).status, 200);
});

test('on a terminal the log is readable, and free of control characters too', () => {
  let shown = '';
  const write = (text) => {
    shown += text;
  };
  createLogger('info', { isTTY: true, write }).info({ reason: 'why', hint: 'do\x1b[2J' }, 'what\r\n');
  assert.match(shown, /^[\d:]{8} INFO +what\\u000d\\u000a reason=why\n +hint: do\\u001b\[2J\n$/);
});
