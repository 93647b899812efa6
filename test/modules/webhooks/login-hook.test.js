import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt } from 'jose';
import { Webhook } from 'standardwebhooks';
import { allowed, atSignIn, clientWith, newOrganization, retryLink, submit } from '../../support/connections.js';
import { signInOperator, Visitor } from '../../support/dashboard.js';
import { REMOTE, TestClient } from '../../support/flow.js';
import { hintHeader, newGateway } from '../../support/gateway.js';
import { assertRefused, send } from '../../support/http.js';
import { unique } from '../../support/postern.js';
import { signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';
import { newReceiver, newWebhook, replyWith } from '../../support/webhooks.js';

const { postern, newClient } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' });

const hookAt = (t, resource, answer) =>
  newWebhook(t, postern, { type: 'login', resource_ids: [resource.id] }, replyWith(answer));
const signIn = (client) => signInVia(client, { prompt: 'consent' });
const usersWith = async (sub, token) => (await postern.api('GET', `/users?sub=${sub}`, undefined, token)).body.users;

/** An organization's provider, a resource that uses it, and a login hook that gives this answer. */
async function setUp(t, answer = {}, resourceFields = undefined) {
  const [peer, organization] = [await standIn(t), await newOrganization(postern)];
  const profile = { name: 'Ada', roles: ['theirs'], groups: ['staff'] };
  peer.user = { sub: unique('subject'), email: organization.email, email_verified: true, ...profile };
  const client = await clientWith(postern, { ...peer.oidc, organization_id: organization.id });
  const { resource } = client;
  if (resourceFields) await postern.must('PATCH', `/resources/${resource.id}`, resourceFields);
  return { peer, organization, client, resource, hook: await hookAt(t, resource, answer) };
}

test("the hook gets the user, signed; its answer replaces the provider's, lasts, and is in the timeline", async (t) => {
  const sub = unique('ours');
  const answer = {
    sub,
    roles: ['admin'],
    groups: [],
    allowed_scopes: ['todo:read'],
    custom_attributes: { plan: 'pro' },
  };
  const { peer, organization, client, resource, hook } = await setUp(t, answer);
  const { claims, refresh_token } = await signIn(client);
  const [user] = await usersWith(sub);
  const [{ body, headers }] = hook.seen;
  const { type, timestamp, data } = new Webhook(hook.secret).verify(body, headers);
  assert.ok(type === 'login' && Date.parse(timestamp) <= Date.now());
  assert.deepEqual(data, {
    resource_id: resource.id,
    client_id: client.id,
    connection_id: resource.connection.id,
    organization_id: organization.id,
    organization_external_id: organization.external_id,
    user: { id: user.id, ...peer.user },
  });
  assert.deepEqual([user.roles, user.hook_subs], [['theirs'], [{ resource_id: resource.id, sub }]]);

  const refreshed = decodeJwt((await client.refresh(refresh_token)).body.access_token);
  for (const each of [claims, refreshed])
    assert.deepEqual(
      [each.sub, each.roles, each.groups ?? [], each.scope, each.custom_claims],
      [sub, ['admin'], [], 'todo:read', { plan: 'pro' }],
    );
  assert.equal(hook.seen.length, 1);

  const flowId = claims.sid.replace('grt', 'flw');
  const page = await (await signInOperator(postern)).open(`/dashboard/activity/flows/${flowId}`);
  assert.match(page.words, new RegExp(`login hook answered in \\d+ ms with sub: "?${sub}"?; roles: admin`));
  assert.equal((await postern.events({ flow_id: flowId, type: 'consent.decide' }))[0].external_user_id, sub);

  await postern.must('DELETE', `/users/${user.id}`);
  const left = JSON.stringify([await postern.events({ flow_id: flowId }), await hook.deliveries()]);
  assert.ok(!left.includes(sub), left);
});

test("the hook's roles count for role_scopes, and {} changes nothing", async (t) => {
  const role_scopes = { theirs: ['todo:read'], admin: ['todo:read', 'todo:write'] };
  const { client, hook } = await setUp(t, {}, { role_scopes });
  const { claims } = await signIn(client);
  assert.deepEqual([claims.sub, claims.scope], [hook.seen[0].payload.data.user.id, 'todo:read']);
  hook.answer = replyWith({ sub: 42, roles: ['admin'], created_at: 'ignored' });
  const next = (await signIn(client)).claims;
  assert.deepEqual([next.sub, next.scope], ['42', 'todo:read todo:write']);
  for (const answer of [{ roles: [] }, { allowed_scopes: [] }]) {
    hook.answer = replyWith(answer);
    assert.equal((await viaProvider(client.flow())).location.searchParams.get('error'), 'access_denied');
  }
});

test("null leaves none of the provider's roles, and the rest of a user object is not stored", async (t) => {
  const answer = { sub: 'ada', roles: null, groups: null, deny: null, errors: [], password_hash: 'private' };
  const { client, hook } = await setUp(t, { ...answer, custom_attributes: { number: 'private' } });
  const { claims } = await signIn(client);
  assert.deepEqual([claims.sub, claims.roles ?? [], claims.groups ?? []], ['ada', [], []]);
  const [{ answer: kept }] = await hook.deliveries();
  assert.match(kept, /^\{"sub":"ada","roles":null,.*"password_hash":"\[hidden\]"/);
  assert.doesNotMatch(kept, /private/);
});

test('a denial shows its sentence as text, also beside other members, and is no first sign-in', async (t) => {
  const { client, hook, resource } = await setUp(t, { deny: 'Your <b>trial</b> has ended.', sub: 'ada' });
  assertRefused(await viaProvider(client.flow()), 403, 'login_denied', /Your &lt;b&gt;trial&lt;\/b&gt; has ended\./);
  const firsts = () => postern.events({ resource_id: resource.id, type: 'user.first_login' });
  assert.deepEqual([await firsts(), (await hook.read()).problems], [[], []]);

  hook.answer = replyWith({});
  await signIn(client);
  await signIn(client);
  assert.equal((await firsts()).length, 1);
  assert.equal(new Set(hook.seen.map(({ payload }) => payload.data.user.id)).size, 1);
});

test('any other answer lets nobody in, tells only operators why, and the user can try again', async (t) => {
  const { client, hook, resource } = await setUp(t);
  const elsewhere = await newReceiver(t);
  await (await newClient()).signIn({ sub: 'someone-else', email: 'else@example.com' });
  const [other] = await usersWith('someone-else');
  let [flow, page] = [];
  for (const [answer, cause] of [
    [replyWith({ sub: 'ada' }, 500), /answered 500/],
    [replyWith({ deny: 'No' }, 403), /answered 403/],
    [replyWith('', 204), /must answer 200/],
    [replyWith('', 307, { location: elsewhere.url }), /redirects are not followed/],
    [replyWith(''), /not a JSON object/],
    [replyWith('OK'), /not a JSON object/],
    [replyWith([]), /not a JSON object/],
    [replyWith(`{}${' '.repeat(70_000)}`), /larger than 64 KiB/],
    [(res) => res.destroy(), /closed|reset/],
    [replyWith({ user: { id: 1 } }), /none of deny, sub/],
    [replyWith({ deny: null, found: false }), /none of deny, sub/],
    [replyWith({ sub: 'ada', denied: true }), /deny/],
    [replyWith({ sub: 'ada', allowed: false }), /answer with deny/],
    [replyWith({ sub: 'ada', active: false }), /answer with deny/],
    [replyWith({ sub: 'ada', scopes: ['todo:read'] }), /name that member allowed_scopes/],
    [replyWith({ user_id: 'ada', roles: [] }), /name that member sub/],
    [replyWith({ sub: null }), /sub must not be null/],
    [replyWith({ sub: 'ada', allowedScopes: [] }), /allowed_scopes/],
    [replyWith({ deny: true }), /deny must/],
    [replyWith({ deny: '' }), /deny must not be empty/],
    [replyWith({ sub: '' }), /sub must not be empty/],
    [replyWith({ sub: { id: 1 } }), /sub must/],
    [replyWith('{"sub":12345678901234567890}'), /sub /],
    [replyWith({ roles: [{}] }), /roles/],
    [replyWith({ sub: other.id }), /Postern's id of another/],
    [() => undefined, /did not answer within 5 seconds/],
  ]) {
    hook.answer = answer;
    flow = client.flow();
    page = await viaProvider(flow);
    assertRefused(page, 424, 'login_hook_failed', /Try again/);
    assert.ok(!page.text.includes(hook.id) && !page.text.includes(hook.url));
    assert.match((await hook.deliveries())[0].error, cause);
    assert.match((await postern.events({ resource_id: resource.id, outcome: 'failure' })).at(-1).hint, cause);
  }
  assert.deepEqual([elsewhere.seen, await postern.events({ resource_id: resource.id, type: 'consent' })], [[], []]);
  assert.match((await hook.read()).problems[0].message, /cannot sign in while it fails/);
  const { flow_id } = (await postern.events({ resource_id: resource.id, outcome: 'failure' })).at(-1);
  const timeline = await (await signInOperator(postern)).open(`/dashboard/activity/flows/${flow_id}`);
  assert.equal(timeline.link('Open the deliveries'), `/dashboard${hook.route}/deliveries`);
  const [{ id }] = await hook.deliveries();
  assertRefused(await postern.api('POST', `${hook.route}/deliveries/${id}:retry`), 400, 'invalid_argument');

  hook.answer = replyWith({ sub: 'at-last' });
  await viaProvider(flow, await flow.agent.visit(retryLink(postern, page)));
  assert.equal((await allowed(flow)).claims.sub, 'at-last');
  assert.deepEqual((await hook.read()).problems, []);
});

test('a test ends the warning about a hook that was down, and not about one that answers wrongly', async (t) => {
  const { client, hook } = await setUp(t);
  for (const [status, problems] of [
    [503, 0],
    [204, 1],
  ]) {
    hook.answer = replyWith('', status);
    await viaProvider(client.flow());
    hook.answer = replyWith('', 204);
    await postern.must('POST', `${hook.route}:test`);
    assert.equal((await hook.read()).problems.length, problems);
  }
});

test("an answer that is too large for a token is refused, as the bridge's user is", async (t) => {
  const { client, resource, hook } = await setUp(t, { custom_attributes: { text: 'x'.repeat(20_000) } });
  assertRefused(await viaProvider(client.flow()), 424, 'login_hook_failed');
  assert.match((await hook.deliveries())[0].error, /would not fit in an access token/);
  assert.deepEqual(await postern.events({ resource_id: resource.id, type: 'user.first_login' }), []);
});

test("it is asked about password users, and not about a bridge's, a disabled or another resource's user", async (t) => {
  const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
  const user = { email: 'ada@example.com', password: 'four café words long' };
  const made = await postern.must('POST', '/users', {
    connection_id: client.resource.connection.id,
    custom_attributes: { plan: 'pro' },
    ...user,
  });
  const hook = await hookAt(t, client.resource, { sub: 'by-password', custom_attributes: {} });
  const flow = await atSignIn(client);
  await submit(flow, user);
  const { sub, custom_claims } = (await allowed(flow)).claims;
  assert.deepEqual([sub, custom_claims], ['by-password', undefined]);

  const bridge = await postern.tokenOf(await postern.credential('postern:bridge'));
  for (const patch of [{ roles: ['admin'] }, { email: 'mine@example.com' }])
    assert.equal((await postern.api('PATCH', `/users/${made.user.id}`, patch, bridge)).status, 403);
  assert.equal((await postern.api('POST', `/users/${made.user.id}:reset_password`, undefined, bridge)).status, 403);

  const [bridged, peer] = [await newClient(), await standIn(t)];
  await postern.must('PATCH', hook.route, { resource_ids: [client.resource.id, bridged.resource.id] });
  await bridged.signIn();
  await signIn(await clientWith(postern, peer.oidc));
  assert.equal(hook.seen.length, 1);

  const sso = await setUp(t);
  const { claims } = await signIn(sso.client);
  await postern.must('PATCH', `/users/${claims.sub}`, { disabled: true });
  await viaProvider(sso.client.flow());
  sso.peer.user.sub = unique('subject');
  const toProvider = sso.client.flow();
  const departure = await toProvider.begin();
  await postern.must('PATCH', `/organizations/${sso.organization.id}`, { disabled: true });
  await viaProvider(toProvider, departure);
  assert.equal(sso.hook.seen.length, 1);
});

test('it decides about grants from identity assertions', async (t) => {
  const { peer, resource, hook } = await setUp(t, { deny: 'No seat.' }, { enable_id_jag: true });
  const made = await postern.must('POST', `/resources/${resource.id}/clients`, { name: 'A', redirect_uris: [REMOTE] });
  const client = TestClient.known(postern, resource, { ...made.client, client_secret: made.plain_secret });
  const assertion = await peer.assertion({ aud: resource.issuer, client_id: client.id, scope: 'todo:read todo:write' });
  const exchange = () => client.post('token', { grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion });

  const denied = await exchange();
  assertRefused(denied, 400, 'login_denied', /No seat/);
  assert.equal(denied.body.error, 'invalid_grant');
  hook.answer = replyWith('', 500);
  const failed = await exchange();
  assertRefused(failed, 503, 'login_hook_failed');
  assert.equal(failed.body.error, 'temporarily_unavailable');

  hook.answer = replyWith({ sub: 'asserted', allowed_scopes: ['todo:read'] });
  const { sub, scope, sid } = decodeJwt((await exchange()).body.access_token);
  assert.deepEqual([sub, scope, hook.seen.at(-1).payload.data.client_id], ['asserted', 'todo:read', client.id]);
  const steps = await postern.events({ flow_id: sid.replace('grt', 'flw') });
  assert.deepEqual(steps.map(({ type }) => type).slice(0, 2), ['login.hook', 'user.first_login']);
});

test('a changed sub ends the grants that carry the earlier one', async (t) => {
  const [before, after] = [unique('before'), unique('after')];
  const { client, hook, resource } = await setUp(t, { sub: before });
  const first = await signIn(client);
  await signIn(client);
  const { refresh_token } = (await client.refresh(first.refresh_token)).body;

  hook.answer = replyWith({ sub: after });
  const second = await signIn(client);
  assert.equal((await client.refresh(refresh_token)).status, 400);
  assert.deepEqual(await postern.introspect(first.access_token, resource.issuer), { active: false });
  assert.equal(decodeJwt((await client.refresh(second.refresh_token)).body.access_token).sub, after);
  assert.deepEqual([(await usersWith(before)).length, (await usersWith(after)).length], [0, 1]);
  assert.equal((await postern.events({ resource_id: resource.id, type: 'user.change_sub' })).length, 1);
});

test('two users may have one sub; they stay two users, and disabling one warns of the other', async (t) => {
  const sub = unique('shared');
  const { client, peer } = await setUp(t, { sub });
  const first = await signIn(client);
  peer.user.sub = unique('subject');
  const second = await signIn(client);
  const users = await usersWith(sub);
  assert.deepEqual([first.claims.sub, second.claims.sub, users.length], [sub, sub, 2]);
  const { warnings } = await postern.must('PATCH', `/users/${users[0].id}`, { disabled: true });
  assert.match(warnings.join(), new RegExp(`${users[1].id}.* has the same sub, and is still enabled`));
  const statuses = [await client.refresh(first.refresh_token), await client.refresh(second.refresh_token)];
  assert.deepEqual(statuses.map(({ status }) => status).sort(), [200, 400]);
});

test('postern:bridge reaches the users whom a hook named, at its own resources only', async (t) => {
  const sub = unique('ours');
  const { client, peer, resource, hook } = await setUp(t, {});
  const [own, foreign] = [(await postern.resource()).connection, (await postern.resource()).connection];
  const tokenFor = async (connection_id) => {
    const made = await postern.must('POST', '/credentials', { name: 'B', scopes: ['postern:bridge'], connection_id });
    return postern.tokenOf({ client_id: made.client.client_id, client_secret: made.plain_secret });
  };
  const [any, bound, stranger] = [await tokenFor(), await tokenFor(own.id), await tokenFor(foreign.id)];
  const route = `/users/${(await signIn(client)).claims.sub}`;
  assert.equal((await postern.api('GET', route, undefined, any)).status, 403);

  hook.answer = replyWith({ sub });
  const here = await signIn(client);
  const otherClient = await clientWith(postern, resource.connection);
  const there = await signIn(otherClient);
  await postern.must('PATCH', `/resources/${resource.id}`, { connection_ids: [resource.connection.id, own.id] });
  const counts = async (wanted) =>
    Promise.all([any, bound, stranger].map(async (each) => (await usersWith(wanted, each)).length));
  assert.deepEqual(await counts(sub), [1, 1, 0]);
  // A provider can choose any subject, such as the product's id of someone else.
  assert.deepEqual(await counts(peer.user.sub), [0, 0, 0]);
  assert.equal((await postern.api('PATCH', route, { disabled: true }, stranger)).status, 403);

  assert.equal((await postern.api('POST', `${route}:update_access`, { roles: ['admin'] }, bound)).status, 200);
  const rolesOf = async (at, tokens) => decodeJwt((await at.refresh(tokens.refresh_token)).body.access_token).roles;
  assert.deepEqual([await rolesOf(client, here), await rolesOf(otherClient, there)], [['admin'], ['theirs']]);
  assert.equal((await postern.api('PATCH', route, { disabled: true }, bound)).status, 200);
  assert.deepEqual(await postern.introspect(here.access_token, resource.issuer), { active: false });
});

test('a user whom the hook now denies can still disconnect their apps, and a stranger cannot open the page', async (t) => {
  const { client, peer, resource, hook } = await setUp(t);
  await signIn(client);
  hook.answer = replyWith({ deny: 'No seat.' });
  async function openPage() {
    const visitor = new Visitor(postern);
    const { location } = await visitor.open(`${resource.issuer}/account`);
    return visitor.open((await send(location)).location);
  }
  assert.match((await openPage()).words, /Test client/);
  assert.equal(hook.seen.at(-1).payload.data.client_id, null);
  peer.user.sub = unique('subject');
  for (let tries = 0; tries < 2; tries++) assert.equal((await openPage()).reason, 'login_denied');
});

test("behind the gateway, the upstream gets the hook's sub, and a host app may name the user by it", async (t) => {
  const peer = await standIn(t);
  const { client, upstream, post } = await newGateway(t, postern, { connection: peer.oidc });
  await hookAt(t, client.resource, { sub: 'ours' });
  const tokens = await signInVia(client);
  const statusAs = async (subject) => (await post(tokens, undefined, hintHeader({ subject }))).status;
  assert.deepEqual([await statusAs('ours'), await statusAs(peer.user.sub), await statusAs('other')], [200, 200, 401]);
  assert.equal(decodeJwt(upstream.seen[0].headers.authorization.slice(7)).sub, 'ours');
});
