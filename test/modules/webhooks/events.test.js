import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ScalekitClient } from '@scalekit-sdk/node';
import { verifyWebhook } from 'postern/sdk';
import { Webhook } from 'standardwebhooks';
import { registry } from '../../../dist/src/modules/registry.js';
import { CONFIG, newServer, summary } from '../../support/config.js';
import { clientWith, newOrganization } from '../../support/connections.js';
import { TestClient } from '../../support/flow.js';
import { newGateway } from '../../support/gateway.js';
import { assertRefused, serve } from '../../support/http.js';
import { ADMIN, mockClock } from '../../support/postern.js';
import { signInVia, standIn } from '../../support/stand-in.js';
import { newReceiver, newWebhook } from '../../support/webhooks.js';

const secretOf = (letter) => `whsec_${btoa(letter.repeat(32))}`;
const addOrganization = (postern, display_name = 'Acme') => postern.must('POST', '/organizations', { display_name });

/** The secrets with which the last request can be verified. */
async function signersOf(postern, receiver, route, ...secrets) {
  await postern.must('POST', `${route}:test`);
  const { body, headers } = receiver.seen.at(-1);
  return secrets.filter((secret) => {
    try {
      return new Webhook(secret).verify(body, headers);
    } catch {
      return false;
    }
  });
}

test("an event arrives as the API shows it, and three libraries accept its signature and no other's", async (t) => {
  const postern = await newServer(t);
  const webhook = await newWebhook(t, postern);
  await addOrganization(postern, 'Zoë’s "李" 🚪\u2028');
  const [{ id, body, headers, payload }] = await webhook.received('organization.create');
  const { event } = await postern.must('GET', `/events/${id}`);
  assert.deepEqual(payload, { type: 'organization.create', timestamp: event.time, data: event });
  assert.equal(headers['content-type'], 'application/json');

  const scalekit = new ScalekitClient(postern.url, ADMIN.client_id, ADMIN.client_secret);
  for (const verify of [
    (text, secret) => new Webhook(secret).verify(text, headers),
    (text, secret) => scalekit.verifyWebhookPayload(secret, headers, text),
    (text, secret) => verifyWebhook(text, headers, secret),
  ]) {
    assert.ok(verify(body, webhook.secret));
    assert.throws(() => verify(`${body} `, webhook.secret));
    assert.throws(() => verify(body, secretOf('a')));
  }

  const key = webhook.secret.slice('whsec_'.length);
  const shown = JSON.stringify([await webhook.read(), await postern.events(), await postern.exported(), postern.logs]);
  assert.ok(!shown.includes(key) && !(await postern.stored()).includes(key));
});

test('by default a webhook gets changes, consents and new users; types and resources narrow that', async (t) => {
  const postern = await newServer(t);
  const [todo, other] = [await postern.resource(), await postern.resource()];
  const ofTodo = await newWebhook(t, postern, { resource_ids: [todo.id] });
  const listed = await newWebhook(t, postern, { event_types: ['User.*', 'token.refresh'] });
  const usual = await newWebhook(t, postern);
  for (const resource of [todo, other]) {
    const client = await TestClient.register(postern, resource);
    await client.refresh((await client.signIn()).refresh_token);
  }
  const client = await TestClient.register(postern, todo);
  await client.signIn();
  await client.refresh('wrong');
  const [{ id }] = (await postern.must('GET', '/users')).users;
  await postern.must('PATCH', `/users/${id}`, { disabled: true });
  // A receiver that looks only at the type must never act on a change that was refused.
  const reader = await postern.tokenOf(await postern.credential('postern:read'));
  assert.equal((await postern.api('DELETE', `/users/${id}`, undefined, reader)).status, 403);

  const [consent, first, refresh] = ['consent.decide', 'user.first_login', 'token.refresh'];
  assert.deepEqual(await usual.drained(), [
    consent,
    consent,
    consent,
    'credential.create',
    first,
    first,
    'user.update',
  ]);
  assert.deepEqual(await listed.drained(), [refresh, refresh, refresh, first, first, 'user.update']);
  assert.deepEqual(await ofTodo.drained(), [consent, consent, first]);
  const { external_user_id, user_email, resource_id } = ofTodo.ofType(first)[0].payload.data;
  assert.deepEqual([external_user_id, user_email, resource_id], ['user-1', 'user@example.com', todo.id]);
  assert.equal(listed.ofType('user.update')[0].payload.data.user_id, id);
});

test('an event that a webhook wants is stored before its request is answered, and a tool call is sent too', async (t) => {
  const postern = await newServer(t);
  const { client, post } = await newGateway(t, postern);
  const webhook = await newWebhook(t, postern, { event_types: ['token.exchange', 'tool'] });
  const tokens = await client.signIn();
  const stored = postern.db.selectFrom('events').select('id').where('type', '=', 'token.exchange');
  assert.equal((await stored.execute()).length, 1);
  await post(tokens);
  assert.deepEqual(await webhook.drained(), ['token.exchange', 'tool.call']);
});

test('no change that was refused is sent, although anyone can ask for one', async (t) => {
  const postern = await newServer(t);
  const changes = registry.operations.filter(({ kind, route }) => kind === 'change' && route);
  const webhook = await newWebhook(t, postern, { event_types: [...new Set(changes.map(({ event }) => event))] });
  for (const { route } of changes)
    assert.equal((await postern.api(route.method, route.path.replace(/\{\w+\}/g, 'x'), {}, 'wrong')).status, 401);
  assert.equal((await postern.events({ type: 'consent.delete', outcome: 'failure' })).length, 1);
  assert.deepEqual(await webhook.drained(), []);
});

test("an event's sub is the token's, so a provider cannot name the product's user", async (t) => {
  const [postern, peer] = [await newServer(t), await standIn(t)];
  const webhook = await newWebhook(t, postern, { event_types: ['user.first_login'] });
  peer.user.sub = 'user-1';
  const byBridge = await (await TestClient.register(postern, await postern.resource())).signIn();
  const byProvider = await signInVia(await clientWith(postern, peer.oidc));
  const subs = (await webhook.received('user.first_login', 2)).map(({ payload }) => payload.data.sub);
  assert.deepEqual(subs.sort(), [byBridge.claims.sub, byProvider.claims.sub]);
  assert.match(subs[1], /^usr_/);
});

test('a sign-in that is refused is not the first', async (t) => {
  const postern = await newServer(t);
  const organization = await newOrganization(postern);
  const client = await TestClient.register(postern, await postern.resource());
  const user = { sub: 'ada', email: organization.email, organization_external_id: organization.external_id };
  const firsts = async () => (await postern.events({ type: 'user.first_login' })).length;
  await postern.must('PATCH', `/organizations/${organization.id}`, { disabled: true });
  await client.flow().logIn(user);
  assert.equal(await firsts(), 0);
  await postern.must('PATCH', `/organizations/${organization.id}`, { disabled: false });
  await Promise.all([client.signIn(user), client.signIn(user), client.signIn(user)]);
  assert.equal(await firsts(), 1);
});

test('a dry run, a change that fails and a disabled webhook send nothing', async (t) => {
  const postern = await newServer(t);
  const webhook = await newWebhook(t, postern, { event_types: ['organization'] });
  await postern.must('POST', '/organizations?dry_run=true', { display_name: 'Acme' });
  await postern.mistakes({ ...CONFIG, resources: [{ id: 'nameless' }] });
  await postern.must('PATCH', webhook.route, { disabled: true });
  await addOrganization(postern);
  await postern.must('PATCH', webhook.route, { disabled: false });
  await postern.apply(CONFIG);
  assert.deepEqual(await webhook.drained(), ['organization.create']);
  assert.equal(webhook.seen[0].payload.data.organization_id, 'acme');
});

test('after a rotation both secrets sign for a day', async (t) => {
  const postern = await newServer(t);
  const advance = mockClock(t);
  const webhook = await newWebhook(t, postern, { type: 'login' });
  const { plain_secret } = await postern.must('POST', `${webhook.route}:rotate_secret`);
  const signers = () => signersOf(postern, webhook, webhook.route, webhook.secret, plain_secret);
  advance(86_399);
  assert.deepEqual(await signers(), [webhook.secret, plain_secret]);
  const { body, headers } = webhook.seen.at(-1);
  const scalekit = new ScalekitClient(postern.url, ADMIN.client_id, ADMIN.client_secret);
  for (const secret of [webhook.secret, plain_secret]) assert.ok(scalekit.verifyWebhookPayload(secret, headers, body));
  advance(2);
  assert.deepEqual(await signers(), [plain_secret]);
});

test('a configuration file sets and rotates a secret, and never brings back one that was replaced', async (t) => {
  const postern = await newServer(t);
  const receiver = await newReceiver(t);
  const [first, second] = ['a', 'b'].map(secretOf);
  const entry = { id: 'backend', url: `${receiver.url}/`, type: 'login', resource_ids: ['todo'] };
  const apply = (plain_secret) => postern.apply({ ...CONFIG, webhooks: [{ ...entry, plain_secret }] });
  const signers = () => signersOf(postern, receiver, '/webhooks/backend', first, second);
  await apply(first);
  assert.deepEqual([summary(await apply(first)), await signers()], [[], [first]]);
  assert.deepEqual((await postern.exported()).webhooks, [entry]);
  assert.deepEqual([summary(await apply(second)), await signers()], [['update webhook backend'], [first, second]]);

  mockClock(t)(86_401);
  assert.match((await apply(first)).warnings.join(), /plain_secret of the webhook backend has been replaced/);
  assert.deepEqual(await signers(), [second]);

  // One file can hand a resource from one login hook to another, in either order.
  const next = { ...entry, id: 'a-next', plain_secret: first };
  await postern.apply({ webhooks: [next, { ...entry, disabled: true }] });
  await postern.apply({ webhooks: [{ ...entry, disabled: false }] }, { prune: true });
  assert.deepEqual((await postern.exported()).webhooks, [entry]);
});

test("a URL's query is sent, and never shown or stored in clear", async (t) => {
  const postern = await newServer(t);
  const asked = [];
  const origin = await serve(t, (req, res) => res.end(`No page at ${asked[asked.push(req.url) - 1]}`));
  const apply = (query) =>
    postern.apply({ webhooks: [{ id: 'backend', url: `${origin}/hook${query}`, type: 'login' }] });
  const sentTo = () => postern.must('POST', '/webhooks/backend:test').then(() => asked.at(-1));
  const answers = [await apply('?v=2&code=first-key%3D%3D')];
  assert.equal(await sentTo(), '/hook?v=2&code=first-key%3D%3D');
  for (const query of ['?v=2&code=first-key%3D%3D', '?[hidden]']) assert.deepEqual(summary(await apply(query)), []);

  answers.push(await apply('?code=second-key'), await postern.must('PATCH', '/webhooks/backend', { name: 'Backend' }));
  assert.deepEqual([answers[2].webhook.url, await sentTo()], [`${origin}/hook?[hidden]`, '/hook?code=second-key']);
  const { deliveries } = await postern.must('GET', '/webhooks/backend/deliveries');
  assert.equal(deliveries[0].answer, 'No page at /hook?code=[hidden]');
  const shown = [answers, deliveries, await postern.exported(), await postern.events(), postern.logs];
  assert.doesNotMatch(JSON.stringify(shown) + (await postern.stored()), /(first|second)-key/);

  const moved = await postern.api('PATCH', '/webhooks/backend', { url: `${(await newReceiver(t)).url}/?[hidden]` });
  assertRefused(moved, 400, 'invalid_argument', /real query/);
  await apply('');
  assert.equal(await sentTo(), '/hook');
});

test('a wrong field is refused with its cause, and only an admin sets a URL', async (t) => {
  const postern = await newServer(t);
  await postern.apply(CONFIG);
  const { url, route, id } = await newWebhook(t, postern, { type: 'login', resource_ids: ['todo'] });
  for (const [fields, message, status = 400] of [
    [{ url: 'http://app.example.com/hook' }, /^url .*https/],
    [{ url: url.replace('//', '//user:password@') }, /^url .*password/],
    [{ event_types: ['user.deleted'] }, /did you mean user\.delete\?/],
    [{ event_types: ['*'] }, /not a type of event; use .*consent.*user/],
    [{ resource_ids: ['gone'] }, /no resource with that id/],
    [{ plain_secret: 'whsec_c2hvcnQ=' }, /24 to 64 random bytes/],
    [{ type: 'login', event_types: ['user'] }, /cannot be set for a login hook/],
    [{ type: 'login' }, /second login hook/, 409],
    [{ type: 'login', resource_ids: ['todo'] }, /second login hook/, 409],
  ]) {
    const answer = await postern.api('POST', '/webhooks', { url, ...fields });
    assertRefused(answer, status, status === 400 ? 'invalid_argument' : 'conflict', message);
  }
  assertRefused(await postern.api('PATCH', route, { type: 'events' }), 400, 'invalid_argument', /type/);

  for (const scope of ['postern:read', 'postern:bridge']) {
    const token = await postern.tokenOf(await postern.credential(scope));
    for (const path of ['/webhooks', `${route}:test`, `${route}:rotate_secret`])
      assert.equal((await postern.api('POST', path, path === '/webhooks' ? { url } : undefined, token)).status, 403);
  }

  // An empty list would mean every resource.
  await postern.must('DELETE', '/resources/todo');
  const { resource_ids, problems } = (await postern.must('GET', `/webhooks/${id}?with_problems=true`)).webhook;
  assert.deepEqual([resource_ids, problems[0].summary], [['todo'], 'Not used']);
  assert.match((await postern.must('GET', '/config')).warnings.join(), /names the deleted resource todo/);
});
