import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Postern } from 'postern/sdk';
import { openAccount } from '../../support/dashboard.js';
import { REMOTE, TestClient, USER } from '../../support/flow.js';
import { newGateway } from '../../support/gateway.js';
import { assertRefused, send } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';
import {
  BOTH,
  claimsAfter,
  newConsultant,
  organizationOf,
  READ,
  role_scopes,
  userIdOf,
  WRITE,
} from '../../support/teams.js';

const { postern, newClient } = await sharedServer();

async function atPicker({ query, change, ...options } = {}) {
  const consultant = newConsultant();
  const client = await newClient({ resource: { role_scopes }, client: { redirect_uris: [REMOTE] }, ...options });
  const flow = client.flow(query?.(consultant));
  await flow.logIn({ ...consultant.user, ...change?.(consultant) });
  return { ...consultant, client, flow };
}

test("the token has the chosen organization's id, roles and scopes, and the choice is offered every time", async () => {
  const { acme, globex, user, client, flow } = await atPicker();
  assert.deepEqual([flow.inputs('organization'), flow.inputs('organization', 'checked')], [[acme, globex], []]);
  assert.match(flow.page.text, /Globex.*Allows: <bdi>Read your todos<\/bdi><.*does not allow: <bdi>todo:write/s);
  const { oid, external_oid, roles, scope } = await claimsAfter(flow, { organization: globex });
  assert.deepEqual(
    [oid, external_oid, roles, scope],
    [(await organizationOf(postern, globex)).id, globex, ['member'], READ],
  );

  const again = client.flow();
  await again.logIn(user);
  assert.deepEqual(again.inputs('organization', 'checked'), [globex]);
  const second = await claimsAfter(again, { organization: acme });
  assert.deepEqual([second.external_oid, second.roles, second.scope], [acme, ['admin'], BOTH]);
  const [{ organization_id }] = (await postern.events({ client_id: client.id, type: 'consent.decide' })).reverse();
  assert.equal(organization_id, second.oid);
});

test('a client with skip_consent skips the page only if there is no choice', async () => {
  const { resource } = await newClient({ resource: { role_scopes } });
  const fields = { name: 'Ours', redirect_uris: [REMOTE], public: true, skip_consent: true };
  const { client: registration } = await postern.must('POST', `/resources/${resource.id}/clients`, fields);
  const client = TestClient.known(postern, resource, registration);
  const { user, globex } = newConsultant();
  assert.match((await client.flow().logIn(user)).text, /Choose an organization/);
  const one = { ...user, organizations: user.organizations.slice(1) };
  assert.ok((await client.flow().logIn(one)).location.searchParams.get('code'));
  const { claims } = await client.signIn(one);
  assert.deepEqual([claims.external_oid, claims.scope], [globex, READ]);
});

test('a missing or forged organization shows the page again with the same ticks, and gains nothing', async () => {
  const { acme, globex, flow } = await atPicker();
  const foreign = await atPicker();
  for (const organization of [
    undefined,
    foreign.acme,
    (await organizationOf(postern, acme)).id,
    '__proto__',
    ` ${acme}`,
  ]) {
    flow.page = await flow.decide('allow', { organization, scope: [READ] });
    assertRefused(flow.page, 400, 'consent_incomplete', /choose an/i);
    assert.deepEqual(flow.inputs('scope', 'checked'), [READ]);
  }
  assertRefused(await flow.decide('allow', { organization: [globex, acme] }), 400, 'invalid_request');
  assertRefused(await flow.decide('allow', { organization: globex, scope: [WRITE] }), 400, 'consent_incomplete');
  const forged = { organization: globex, scope: [READ, WRITE, BOTH, 'postern:admin'], roles: 'admin' };
  assert.equal((await claimsAfter(flow, forged)).scope, READ);

  const single = await atPicker({ change: ({ user }) => ({ organizations: user.organizations.slice(1) }) });
  assert.equal((await claimsAfter(single.flow, { organization: acme })).external_oid, single.globex);
});

test('an organization that refuses the user or the client cannot be chosen, and the page says why', async () => {
  const { acme, globex, user, client, flow } = await atPicker();
  const route = `/organizations/${(await organizationOf(postern, acme)).id}`;
  for (const [patch, why] of [
    [{ client_policy: { allow: [] } }, /has not approved the app/],
    [{ disabled: true }, /is disabled/],
  ]) {
    await postern.must('PATCH', route, patch);
    flow.page = await flow.decide('allow', { organization: acme });
    assertRefused(flow.page, 400, 'consent_incomplete', why);
    assert.deepEqual(flow.inputs('organization', 'disabled'), [acme]);
  }
  assert.equal((await claimsAfter(flow, { organization: globex })).external_oid, globex);
  assert.equal((await client.flow({ scope: WRITE }).answer(user)).error, 'access_denied');
});

test('an organization that the page showed as unavailable stays so after a promotion', async () => {
  const { flow, user, globex } = await atPicker({ query: () => ({ scope: WRITE }) });
  await postern.must('POST', `/users/${await userIdOf(postern, user)}:update_access`, { roles: ['admin'] });
  assertRefused(await flow.decide('allow', { organization: globex }), 400, 'consent_incomplete', /sign in again/);
});

test("the user's own roles count in no organization, and their own allowed_scopes in every one", async () => {
  const { client, flow, globex } = await atPicker({
    change: ({ acme, globex }) => ({
      ...{ roles: ['admin'], groups: ['admin'], allowed_scopes: [READ] },
      organizations: [
        { external_id: acme },
        { external_id: globex, name: null, roles: 'admin', allowed_scopes: [READ, WRITE] },
      ],
    }),
  });
  assert.deepEqual(flow.inputs('organization', 'data-scopes'), [globex]);
  const { scope, groups } = await claimsAfter(flow, { organization: globex });
  assert.deepEqual([scope, groups], [READ, undefined]);
  assert.equal((await client.flow().answer({ ...USER, roles: ['admin'], organizations: [] })).error, 'access_denied');
  assert.match(
    (await postern.events({ client_id: client.id, type: 'login.post' }))[0].hint,
    /own roles and groups are ignored/,
  );
});

test('the parameter organization reaches the login page and preselects, and an unknown one selects nothing', async () => {
  const { globex, flow, client } = await atPicker({ query: ({ globex }) => ({ organization: globex }) });
  assert.deepEqual([flow.inputs('organization')[0], flow.inputs('organization', 'checked')], [globex, [globex]]);
  assert.equal(
    (await client.flow({ organization: 'a&b=c' }).begin()).location.searchParams.get('organization'),
    'a&b=c',
  );
  assert.deepEqual(
    (await atPicker({ query: () => ({ organization: 'other' }) })).flow.inputs('organization', 'checked'),
    [],
  );
  assertRefused(await client.flow({ organization: 'x'.repeat(256) }).begin(), 400, 'invalid_request', /limit of 255/);
});

test("a host application's organization, or the bridge's own, leaves no choice", async () => {
  const hinted = ({ user, globex }) => ({
    user_identity: JSON.stringify({ subject: user.sub, organizationId: globex }),
  });
  const { flow, globex } = await atPicker({ query: hinted });
  assert.deepEqual([flow.inputs('organization'), (await claimsAfter(flow)).external_oid], [[], globex]);
  const elsewhere = await atPicker({ query: ({ user }) => hinted({ user, globex }) });
  assertRefused(elsewhere.flow.page, 403, 'organization_mismatch');

  const { user, globex: external_id } = newConsultant();
  const { organization } = await postern.must('POST', '/organizations', { display_name: 'Globex', external_id });
  const bound = await newClient({ resource: { role_scopes }, connection: { organization_id: organization.id } });
  const { claims } = await bound.signIn(user);
  assert.deepEqual([claims.oid, claims.roles], [organization.id, ['member']]);
  const outsider = bound.flow();
  await outsider.begin();
  assertRefused(await outsider.postUser(newConsultant().user), 400, 'invalid_argument', /must have the external_id/);
});

test('embed.js asks for the organization too, on a page that names the host', async (t) => {
  const { client, resource, url } = await newGateway(t, postern, { embed_origins: ['https://app.example.com'] });
  const { client_id, redirect_uri } = (await send(`${url}/embed`, { headers: { origin: 'https://app.example.com' } }))
    .body;
  const flow = client.flow({ client_id, redirect_uri });
  const { user, acme } = newConsultant();
  assert.match((await flow.logIn(user)).text, /Choose an organization.*Access goes to <strong>app\.example\.com</s);
  await flow.decide('allow', { organization: acme });
  const [consent] = (await postern.must('GET', `/user_consents?resource_id=${resource.id}`)).consents;
  assert.equal(consent.organization_id, (await organizationOf(postern, acme)).id);
});

test('a bad list is refused with its cause and creates nothing, and 200 long entries are taken', async () => {
  const flow = (await newClient()).flow();
  await flow.begin();
  const entry = (index) => ({ external_id: index + 1, name: 'N'.repeat(200), groups: ['g'.repeat(200)] });
  const many = (length) => Array.from({ length }, (_, index) => entry(index));
  const before = await postern.count('organizations');
  for (const [user, cause] of [
    [{ organizations: many(201) }, /at most 200/],
    [{ organizations: [entry(0), { external_id: '1' }] }, /has the external_id 1 twice/],
    [{ organizations: ['acme'] }, /organizations.*must be an object/],
    [{ organizations: [{ id: 'acme' }] }, /external_id is required/],
    [{ organizations: [{ external_id: 'a', allowed_scopes: READ }] }, /allowed_scopes must be a list/],
    [
      { organizations: [{ external_id: 'a', allowedScopes: [READ] }] },
      /allowedScopes, which must be named allowed_scopes/,
    ],
    [{ organizations: many(2), organization_external_id: '1' }, /cannot be sent together/],
  ])
    assertRefused(await flow.postUser({ ...USER, ...user }), 400, 'invalid_argument', cause);
  const large = { external_id: 'large', roles: Array.from({ length: 50 }, (_, index) => `${index}`.padEnd(200, 'r')) };
  assertRefused(await flow.postUser({ ...USER, organizations: [entry(0), large] }), 400, 'claims_too_large');
  assert.equal(await postern.count('organizations'), before);

  assert.equal((await flow.postUser({ ...USER, organizations: many(200) })).status, 200);
  assert.equal((await flow.postUser({ ...USER, organizations: many(200).reverse() })).status, 200);
  assertRefused(await flow.postUser({ ...USER, organizations: many(199) }), 409, 'another_user_posted');
  flow.page = await flow.agent.visit(flow.redirectTo);
  assert.equal(flow.inputs('organization').length, 200);
  assert.equal((await claimsAfter(flow, { organization: '200' })).external_oid, '200');
});

test('a user with several organizations can open their connected apps, and a test of the bridge shows each one', async () => {
  const { client, user, acme, globex, flow } = await atPicker({ connection: { role_scopes: { admin: [READ] } } });
  await claimsAfter(flow, { organization: acme });
  assert.match((await openAccount(postern, client.resource, user)).page.words, /Test client.*In Acme/);
  const trial = client.flow();
  trial.url = (await postern.must('POST', `/connections/${client.resource.connection.id}:test`)).test_url;
  assert.match((await trial.logIn(user)).text, new RegExp(`works.*${acme}.*admin.*${globex}.*refused`, 's'));
});

test('the login page can read its own request, and only with a credential for its bridge', async (t) => {
  const client = await newClient({ client: { client_name: '<b>App</b>' } });
  const { connection, id } = client.resource;
  const flow = client.flow({ scope: `openid ${WRITE} unknown`, organization: 'acme' });
  await flow.begin();
  const { client_id: clientId, client_secret: clientSecret } = await postern.credential('postern:bridge');
  const sdk = new Postern({ url: postern.url, clientId, clientSecret });
  const login = { connectionId: connection.id, loginRequestId: flow.loginRequestId };
  const { expire_time, ...request } = await sdk.getAuthRequest(login);
  assert.deepEqual(request, {
    ...{ resource_id: id, resource_name: 'Todo MCP', scopes: [WRITE], organization: 'acme' },
    ...{ client_id: client.id, client_name: '<b>App</b>', client_name_verified: false },
  });

  const other = (await postern.resource()).connection.id;
  await assert.rejects(sdk.getAuthRequest({ ...login, connectionId: other }), { reason: 'unknown_login_request' });
  await assert.rejects(sdk.getAuthRequest({ ...login, loginRequestId: 'lri_guess' }), { status: 404 });
  const token = await postern.tokenOf(await postern.credential('postern:read', 'postern:clients'));
  const route = `/connections/${connection.id}/auth-requests/${flow.loginRequestId}`;
  assertRefused(await postern.api('GET', route, undefined, token), 403, 'insufficient_scope');
  await postern.must('PATCH', `/credentials/${clientId}`, { connection_id: other });
  await assert.rejects(sdk.getAuthRequest(login), { reason: 'insufficient_scope' });

  assert.equal((await postern.api('GET', route)).status, 200);
  t.mock.timers.enable({ apis: ['Date'], now: Date.parse(expire_time) });
  assertRefused(await postern.api('GET', route), 400, 'login_request_expired');
});
