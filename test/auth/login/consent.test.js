import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Agent, LOOPBACK, REMOTE, TestClient, USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const isAsked = async (client, query, user) => (await client.flow(query).logIn(user)).status === 200;

test('denying sends access_denied to the client and records no consent', async () => {
  const client = await newClient();
  const flow = client.flow();
  await flow.logIn();
  const { status, location } = await flow.decide('deny');
  assert.equal(status, 303);
  assert.deepEqual(Object.fromEntries(location.searchParams), {
    error: 'access_denied',
    error_description: 'the user denied the request',
    state: 'client-state',
    iss: client.resource.issuer,
  });
  assertRefused(await flow.decide('allow'), 409, 'login_request_used');
  assert.equal((await postern.must('GET', `/user_consents?resource_id=${client.resource.id}`)).total_size, 0);
});

test("the answer needs this flow's CSRF token and a decision", async () => {
  const client = await newClient();
  const agent = new Agent(postern);
  const [flow, otherTab] = [client.flow({}, agent), client.flow({}, agent)];
  for (const each of [flow, otherTab]) await each.logIn();
  for (const csrf_token of [undefined, 'guess', otherTab.consentForm.csrf_token]) {
    assertRefused(await flow.decide('allow', { csrf_token }), 403, 'invalid_csrf_token');
  }
  assertRefused(await flow.decide('maybe'), 400, 'invalid_request');
  assert.equal((await agent.visit(`${flow.consentForm.url}?decision=allow`)).status, 200);
  assert.ok((await flow.decide()).location.searchParams.get('code'));
});

test('consent is remembered per user, organization, client, redirect URI and scopes', async () => {
  const client = await newClient({ client: { redirect_uris: [REMOTE, `${REMOTE}2`] } });
  const read = { scope: 'todo:read' };
  await client.signIn(USER, read);
  assert.equal(await isAsked(client, read), false);

  assert.ok(await isAsked(client, read, { ...USER, sub: 'user-2' }));
  assert.ok(await isAsked(client, read, { ...USER, organization_external_id: 'acme' }));
  assert.ok(await isAsked(await TestClient.register(postern, client.resource, { redirect_uris: [REMOTE] }), read));
  assert.ok(await isAsked(client, { ...read, redirect_uri: `${REMOTE}2` }));
  assert.ok(await isAsked(client, { scope: 'todo:read todo:write' }));
  assert.ok(await isAsked(client, { ...read, prompt: 'consent' }));
});

test('a loopback or app redirect is asked about every time', async () => {
  for (const uri of [LOOPBACK, 'https://localhost:8443/cb', 'cursor://anysphere.cursor-mcp/oauth/callback']) {
    const client = await newClient({ client: { redirect_uris: [uri] } });
    await client.signIn();
    assert.ok(await isAsked(client), uri);
  }
});

test('a consent is listed, and deleting it revokes its tokens and asks again', async () => {
  const client = await newClient({ client: { redirect_uris: [REMOTE] } });
  const tokens = await client.signIn();
  const { consents } = await postern.must('GET', `/user_consents?resource_id=${client.resource.id}`);
  const [{ id, external_user_id, client_id, client_name, scopes, granted_at }] = consents;
  assert.match(id, /^usrcnst_\w{1,24}$/);
  assert.deepEqual(
    [external_user_id, client_id, client_name, scopes],
    ['user-1', client.id, 'Test client', ['todo:read', 'todo:write']],
  );
  assert.ok(Date.parse(granted_at) <= Date.now());

  await postern.must('DELETE', `/user_consents/${id}`);
  assertRefused(await client.refresh(tokens.refresh_token), 400, 'invalid_grant');
  assert.equal((await postern.introspect(tokens.access_token)).active, false);
  assert.ok(await isAsked(client));
});

test('what is granted is never more than the page showed', async () => {
  const client = await newClient({ connection: { role_scopes: { editor: ['todo:read'] } } });
  const flow = client.flow();
  await flow.logIn({ ...USER, roles: ['editor'] });
  await postern.must('PATCH', `/connections/${client.resource.connection.id}`, { role_scopes: null });
  const { body } = await flow.redeem((await flow.decide()).location.searchParams.get('code'));
  assert.equal(body.scope, 'todo:read');
});

test('no page can be framed or cached, and none blocks popups or app redirects', async () => {
  const client = await newClient();
  for (const { headers } of [await client.flow().logIn(), await client.flow({ client_id: 'x' }).begin()]) {
    assert.match(headers.get('content-security-policy'), /default-src 'none'.*frame-ancestors 'none'/);
    assert.doesNotMatch(headers.get('content-security-policy'), /form-action|unsafe/);
    assert.deepEqual(
      ['x-frame-options', 'cache-control', 'referrer-policy', 'cross-origin-opener-policy'].map((name) =>
        headers.get(name),
      ),
      ['DENY', 'no-store', 'no-referrer', null],
    );
  }
});
