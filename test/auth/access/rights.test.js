import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { Postern } from 'postern/sdk';
import { newOperator } from '../../support/dashboard.js';
import { USER } from '../../support/flow.js';
import { event, newGateway, nextStream, reasonOf, toolCall } from '../../support/gateway.js';
import { assertRefused } from '../../support/http.js';
import { holdBefore } from '../../support/races.js';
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

const { postern } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' });
const { client_id: clientId, client_secret: clientSecret } = await postern.credential('postern:bridge');
const { users } = new Postern({ url: postern.url, clientId, clientSecret });

/** One person, signed in as an admin of Acme and as a member of Globex. */
async function signedInTwice(t) {
  const gateway = await newGateway(t, postern, { tool_scopes: { add: [WRITE] }, resource: { role_scopes } });
  const { user, acme, globex } = newConsultant();
  const atAcme = await gateway.client.signIn(user, {}, { organization: acme });
  const atGlobex = await gateway.client.signIn(user, {}, { organization: globex });
  async function refreshed(tokens) {
    const { body } = await gateway.client.refresh(tokens.refresh_token);
    tokens.refresh_token = body.refresh_token ?? tokens.refresh_token;
    return body.error ?? `${decodeJwt(body.access_token).roles}: ${body.scope}`;
  }
  const both = async () => [await refreshed(atAcme), await refreshed(atGlobex)];
  return { ...gateway, user, acme, globex, atAcme, atGlobex, both, id: await userIdOf(postern, user) };
}

test('a demotion shows in the next call, identity token, introspection and refresh, and only in its organization', async (t) => {
  const { post, upstream, atAcme, acme, id, both } = await signedInTwice(t);
  const forwarded = () => decodeJwt(upstream.seen.at(-1).headers.authorization.slice('Bearer '.length));
  await post(atAcme, toolCall('add'));
  assert.deepEqual(forwarded().roles, ['admin']);

  // The scopes stay the same here, so only the groups can make the gateway sign a new identity token.
  await users.updateAccess(id, { organization_external_id: acme, groups: ['sales'] });
  await post(atAcme, toolCall('add'));
  assert.deepEqual([forwarded().roles, forwarded().groups], [['admin'], ['sales']]);

  const demoted = await users.updateAccess(id, {
    organization_id: atAcme.claims.oid,
    roles: ['member', 'x'],
    groups: null,
  });
  assert.deepEqual([demoted.updated_grants, demoted.warnings], [1, undefined]);
  assert.deepEqual(reasonOf(await post(atAcme, toolCall('add'))), [200, 'scope_not_allowed']);
  await post(atAcme, toolCall('list'));
  for (const { roles, groups, scope } of [forwarded(), await postern.introspect(atAcme.access_token)])
    assert.deepEqual([roles, groups, scope], [['member', 'x'], undefined, READ]);
  assert.deepEqual(await both(), [`member,x: ${READ}`, `member: ${READ}`]);
  const [{ organization_id, actor_id }] = await postern.events({ user_id: id, type: 'user.update_access' });
  assert.deepEqual([organization_id, actor_id], [atAcme.claims.oid, clientId]);
});

test('a promotion gives back only what the user approved, and a step-up opens the rest', async (t) => {
  const { post, atGlobex, id, both } = await signedInTwice(t);
  const { warnings } = await users.updateAccess(id, { roles: ['memebr'] });
  assert.match(
    warnings.join('\n'),
    /in 2 organizations\n.*lost access to Todo MCP: the user has memebr, .* for admin, member$/,
  );
  assert.deepEqual(await both(), ['invalid_grant', 'invalid_grant']);
  assert.equal((await users.updateAccess(id, { roles: ['admin'] })).updated_grants, 2);
  assert.deepEqual(await both(), [`admin: ${BOTH}`, `admin: ${READ}`]);
  assert.deepEqual(reasonOf(await post(atGlobex, toolCall('add'))), [403, 'insufficient_scope']);

  await users.updateAccess(id, { allowed_scopes: [READ] });
  await users.updateAccess(id, { groups: ['other'] });
  assert.deepEqual(await both(), [`admin: ${READ}`, `admin: ${READ}`]);
  await users.updateAccess(id, { allowed_scopes: null });
  assert.equal((await both())[0], `admin: ${BOTH}`);
});

test('a demotion ends a call that is running', async (t) => {
  const { open, upstream, atAcme, id } = await signedInTwice(t);
  const stream = nextStream(upstream);
  const response = await open(atAcme, toolCall('add'));
  (await stream).write(event({ method: 'notifications/progress' }));
  await users.updateAccess(id, { roles: ['member'] });
  assert.match(await response.text(), /"id":1,"error":.*scope_not_allowed/);
});

test('a revocation in one organization leaves the others, also in a sign-in that is open', async (t) => {
  const { client, user, acme, globex, id, both } = await signedInTwice(t);
  const [choosing, single] = [client.flow(), client.flow()];
  await choosing.logIn(user);
  await single.logIn({ ...user, organizations: user.organizations.slice(0, 1) });
  assert.equal(
    (await postern.must('POST', `/users/${id}:revoke`, { organization_external_id: acme })).revoked_grants,
    1,
  );
  assert.deepEqual(await both(), ['invalid_grant', `member: ${READ}`]);
  assertRefused(await single.decide(), 409, 'login_request_cancelled');
  assertRefused(await choosing.decide('allow', { organization: acme }), 400, 'consent_incomplete');
  assert.equal((await claimsAfter(choosing, { organization: globex })).external_oid, globex);
  await users.revoke(id);
  assert.deepEqual(await both(), ['invalid_grant', 'invalid_grant']);
});

test('a change reaches a sign-in at any step, even one whose request has already read the old roles', async (t) => {
  const { client, user, acme, globex, id } = await signedInTwice(t);
  const [posted, shown, racing, promoted] = [client.flow(), client.flow(), client.flow(), client.flow()];
  await posted.begin();
  await posted.postUser({ ...user, organizations: user.organizations.slice(0, 1) });
  for (const flow of [shown, racing, promoted]) await flow.logIn(user);
  const finish = await holdBefore(t, postern, /from "users"/, () => racing.decide('allow', { organization: acme }));
  await users.updateAccess(id, { organization_external_id: acme, roles: ['member'] });
  await users.updateAccess(id, { organization_external_id: globex, roles: ['admin'] });

  racing.page = await finish();
  assert.match(racing.page.text, /Choose an organization/);
  posted.page = await posted.agent.visit(posted.redirectTo);
  for (const flow of [posted, shown, racing]) {
    const { roles, scope } = await claimsAfter(flow, { organization: acme });
    assert.deepEqual([roles, scope], [['member'], READ]);
  }
  assert.equal((await claimsAfter(promoted, { organization: globex })).scope, READ);
});

test('a blank, unknown or doubled organization, and any other bad input, changes nothing', async (t) => {
  const { id, acme, atAcme, both } = await signedInTwice(t);
  for (const [verb, change] of [['revoke'], ['update_access', { roles: ['x'] }]]) {
    for (const [only, status, cause] of [
      [{ organization_id: '' }, 400, /organization_id must not be empty/],
      [{ organization_id: ' ' }, 400, /organization_id must not be empty/],
      [{ organization_external_id: null }, 400, /must not be empty/],
      [{ organization_id: atAcme.claims.oid, organization_external_id: acme }, 400, /cannot be sent together/],
      [{ organization_external_id: 'unknown' }, 404, /no organization/],
      [{ organization: acme }, 400, /organization is not known here/],
    ]) {
      const answer = await postern.api('POST', `/users/${id}:${verb}`, { ...change, ...only });
      assertRefused(answer, status, status === 404 ? 'not_found' : 'invalid_argument', cause);
    }
  }
  await assert.rejects(users.updateAccess(id, { organization_id: undefined, roles: ['admin'] }), /must not be empty/);
  await assert.rejects(users.revoke(id, { organization_external_id: undefined }), /must not be empty/);
  await assert.rejects(users.updateAccess(id, { organization_external_id: acme }), /at least one of roles/);
  await assert.rejects(users.updateAccess(id, { allowed_scopes: '' }), /allowed_scopes must be a list/);
  const roles = Array.from({ length: 50 }, (_, index) => `${index}`.padEnd(200, 'r'));
  await assert.rejects(users.updateAccess(id, { roles }), { reason: 'claims_too_large' });
  assert.deepEqual(await both(), [`admin: ${BOTH}`, `member: ${READ}`]);
});

test("a login backend cannot change another connection's user, and a password user keeps what an admin sets", async () => {
  await postern.must('POST', '/connections', { type: 'password', name: 'Passwords', default: false });
  const { user } = await postern.must('POST', '/users', { email: USER.email, roles: ['admin'], groups: ['staff'] });
  await assert.rejects(users.updateAccess(user.id, { roles: ['owner'] }), { reason: 'insufficient_scope' });
  await postern.must('POST', `/users/${user.id}:update_access`, { roles: ['member'] });
  const { roles, groups } = (await postern.must('GET', `/users/${user.id}`)).user;
  assert.deepEqual([roles, groups], [['member'], ['staff']]);
});

test("an organization's users are those who signed in to it, and those of its connections", async (t) => {
  const { acme, id } = await signedInTwice(t);
  await signedInTwice(t);
  const organization_id = (await organizationOf(postern, acme)).id;
  const { connection } = await postern.must('POST', '/connections', { type: 'password', name: 'Own', organization_id });
  const { user } = await postern.must('POST', '/users', { email: 'own@example.com', connection_id: connection.id });
  const listed = await postern.must('GET', `/users?organization_id=${organization_id}`);
  assert.deepEqual(
    listed.users.map((each) => each.id),
    [id, user.id],
  );
  assert.deepEqual(
    (await users.list({ organization_id: acme })).items.map((each) => each.id),
    [id],
  );
});

test('the dashboard shows the access in each organization, changes it, and signs the user out of one', async (t) => {
  const { id, atAcme, atGlobex, both } = await signedInTwice(t);
  const [admin, support] = [await newOperator(postern, 'admin'), await newOperator(postern, 'support')];
  const at = ({ claims }, page) => `/dashboard/users/${id}/organizations/${claims.oid}/${page}`;
  assert.match((await admin.open(`/dashboard/users/${id}`)).words, /Globex ?1 grant ?member.*Acme ?1 grant ?admin/);
  const saved = await admin.submit(at(atAcme, 'access'), 'Save', { allowed_scopes: READ });
  assert.match(saved.words, /Changed 1 grant/);
  assert.deepEqual(await both(), [`admin: ${READ}`, `member: ${READ}`]);
  await users.updateAccess(id, { organization_id: atAcme.claims.oid, allowed_scopes: [] });
  await admin.submit(at(atAcme, 'access'), 'Save', { roles: 'admin\r\nsales' });
  await support.submit(at(atGlobex, 'sign-out'), 'Sign out of Globex');
  assert.deepEqual(await both(), [`admin,sales: ${BOTH}`, 'invalid_grant']);
  assert.equal((await support.open(at(atAcme, 'access'))).status, 403);
});

test('saving the form makes differing sign-ins equal, and no row has a button that reaches other organizations', async (t) => {
  const { id, client, user, acme, atAcme, both } = await signedInTwice(t);
  await client.signIn({ ...user, organizations: [{ external_id: acme, roles: ['member'] }] });
  await client.signIn({ ...user, organizations: undefined, roles: ['member'] });
  const admin = await newOperator(postern, 'admin');
  await admin.submit(`/dashboard/users/${id}/organizations/${atAcme.claims.oid}/access`, 'Save');
  assert.deepEqual(await both(), [`member: ${READ}`, `member: ${READ}`]);
  const { rows } = await admin.open(`/dashboard/users/${id}`);
  assert.deepEqual(
    rows.slice(0, 3).map((row) => row.includes('Change access')),
    [false, true, true],
  );
});
