import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { REMOTE, USER } from '../../support/flow.js';
import { newGateway, rotating } from '../../support/gateway.js';
import { assertRefused } from '../../support/http.js';
import { standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';
import { BOTH, claimsAfter, READ, role_scopes, WRITE } from '../../support/teams.js';

const { postern, newClient } = await sharedServer();
const remote = { client: { redirect_uris: [REMOTE] } };

async function atConsent(client, query, user) {
  const flow = client.flow(query);
  await flow.logIn(user);
  return flow;
}

test('the token gets what was ticked, and a step-up asks for an unticked scope again', async () => {
  const client = await newClient(remote);
  const tokens = await client.signIn(USER, {}, { scope: [READ] });
  assert.deepEqual(
    [tokens.scope, (await client.refresh(tokens.refresh_token, { scope: BOTH })).body.scope],
    [READ, READ],
  );
  assert.equal((await claimsAfter(await atConsent(client, { scope: WRITE }))).scope, BOTH);
});

test('a scope that was allowed once and then unticked is never granted without the page', async () => {
  const client = await newClient(remote);
  const first = await client.signIn();
  assert.equal((await client.signIn(USER, { prompt: 'consent' }, { scope: [READ] })).scope, READ);
  assert.equal((await client.refresh(first.refresh_token)).body.scope, BOTH);
  assert.deepEqual((await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents[0].scopes, [
    READ,
    WRITE,
  ]);

  assert.equal((await client.signIn(USER, { scope: READ })).scope, READ);
  assert.equal((await claimsAfter(await atConsent(client))).scope, BOTH);
  assert.ok((await atConsent(client)).page.location);
});

test('with nothing ticked the page is shown again, and a scope that was not shown is not granted', async () => {
  const client = await newClient({ resource: { role_scopes: { member: [READ] } } });
  const flow = await atConsent(client, {}, { ...USER, roles: ['member'] });
  assert.deepEqual(flow.inputs('scope'), [READ]);
  assert.match(flow.page.text, /your role does not allow it.*todo:write/s);
  await postern.must('PATCH', `/resources/${client.resource.id}`, { role_scopes: null });
  for (const scope of [[], [WRITE], [BOTH]])
    assertRefused(await flow.decide('allow', { scope }), 400, 'consent_incomplete', /Tick at least one/);
  assert.equal((await claimsAfter(flow, { scope: [READ, WRITE] })).scope, READ);
});

test('a required scope cannot be unticked, and is still within the request and the role', async () => {
  const client = await newClient({ resource: { role_scopes, scopes: [READ, { name: WRITE, required: true }] } });
  const [admin, member] = ['admin', 'member'].map((role) => ({ ...USER, sub: role, roles: [role] }));
  assert.equal((await client.signIn(admin, { scope: READ })).scope, READ);
  assert.equal((await client.signIn(member)).scope, READ);
  const flow = await atConsent(client, {}, admin);
  assert.deepEqual(flow.inputs('scope', 'checked disabled'), [WRITE]);
  assert.equal((await claimsAfter(flow, { scope: [] })).scope, WRITE);
});

test('the ticks count also where consent comes before the sign-in', async (t) => {
  const connection = rotating(await standIn(t)).oidc;
  const { client } = await newGateway(t, postern, { forward: 'downstream_token', connection, ...remote });
  async function scopeAfter(ticked) {
    const flow = client.flow();
    flow.page = await flow.begin();
    assertRefused(await flow.decide('allow', { scope: ['forged'] }), 400, 'consent_incomplete');
    const { location } = await viaProvider(flow, await flow.decide('allow', { scope: ticked }));
    return decodeJwt((await flow.redeem(location.searchParams.get('code'))).body.access_token).scope;
  }
  // The third is a step-up, which would otherwise add the scope that was allowed first.
  for (const ticked of [[READ], [READ, WRITE], [WRITE]]) assert.equal(await scopeAfter(ticked), ticked.join(' '));
});
