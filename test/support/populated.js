import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { createLocalJWKSet, decodeJwt, exportJWK, generateKeyPair, jwtVerify, SignJWT } from 'jose';
import { sql } from 'kysely';
import { verifyWebhook } from 'postern/sdk';
import { allowed, atSignIn, clientWith, newOrganization, submit } from './connections.js';
import { linkFor, signInOperator, Visitor } from './dashboard.js';
import { Agent, TestClient } from './flow.js';
import { answerWith, fakeUpstream, newGateway, rotating, signInDownstream, toolCall, viaConsent } from './gateway.js';
import { basic, send } from './http.js';
import { codeOf, keyOn, SET_UP, withSecondFactor } from './second-factor.js';
import { standIn } from './stand-in.js';
import { newReceiver, newWebhook, replyWith } from './webhooks.js';

const USER = { email: 'ada@example.com', password: 'four café words long' };
const NAME = 'Zoë’s "todos"\u2028 \\ 🚪';
const LISTS = ['resources', 'connections', 'organizations', 'clients', 'users', 'user_consents', 'operators', 'keys'];

const keptClient = ({ resource, registration }) => ({ resource, registration });
const keptFlow = ({ client, query, verifier, agent, page }) => ({
  ...keptClient(client),
  ...{ query, verifier, cookies: [...agent.cookies], form: /<form.*?csrf_token.*?>/s.exec(page.text)[0] },
});
const agentWith = (postern, cookies) => Object.assign(new Agent(postern), { cookies: new Map(cookies) });
const clientAt = (postern, { resource, registration }) => TestClient.known(postern, resource, registration);

/** The flow, with its consent page loaded again. */
async function flowAt(postern, kept) {
  const flow = clientAt(postern, kept).flow(kept.query, agentWith(postern, kept.cookies));
  Object.assign(flow, { verifier: kept.verifier, page: { text: kept.form } });
  return Object.assign(flow, { page: await flow.agent.visit(flow.consentForm.url) });
}

async function useProof(postern, resource) {
  const { client, plain_secret } = await postern.must('POST', `/resources/${resource.id}/clients`, { name: 'Agent' });
  const { privateKey, publicKey } = await generateKeyPair('ES256');
  const url = `${resource.issuer}/oauth/token`;
  const dpop = await new SignJWT({ htm: 'POST', htu: url, jti: randomUUID() })
    .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
    .setIssuedAt()
    .sign(privateKey);
  const headers = { dpop, ...basic({ client_id: client.client_id, client_secret: plain_secret }) };
  await send(postern.local(url), { form: { grant_type: 'client_credentials' }, headers });
}

async function addMachine(postern) {
  const { id } = await newOrganization(postern);
  const fields = { name: 'Deployer', scopes: ['deploy'], custom_claims: { stage: NAME } };
  const { client, plain_secret } = await postern.must('POST', `/organizations/${id}/clients`, fields);
  const credential = { client_id: client.client_id, client_secret: plain_secret };
  const revoked = await postern.tokenOf(credential);
  await send(`${postern.localUrl}/oauth/revoke`, { form: { token: revoked }, headers: basic(credential) });
  return { credential, revoked };
}

async function addGateway(t, postern) {
  const peer = rotating(await standIn(t));
  const settings = {
    forward: 'downstream_token',
    connection: peer.oidc,
    upstream_headers: { 'X-Key': 'upstream-key' },
  };
  const { client, upstream, post } = await newGateway(t, postern, settings);
  const { refresh_token, access_token } = await signInDownstream(client, { scope: 'todo:read' });
  upstream.answer = answerWith({ task: { taskId: 'a-task' } });
  await post({ access_token });
  // A step-up waits at its second page, with the provider's tokens in its flow.
  const stepUp = keptFlow(await viaConsent(client, { scope: 'todo:write' }));
  return { ...keptClient(client), refresh_token, stepUp, providerUrl: peer.url, upstreamUrl: upstream.url };
}

/** They are left between password and code in one browser, and about to replace their key in another. */
async function addGuardedOperator(postern) {
  const { email, key, browser } = await withSecondFactor(postern, { password: USER.password });
  const offered = keyOn(await browser.open(SET_UP));
  const waiting = new Visitor(postern);
  await waiting.submit('/dashboard', 'Sign in', { email, password: USER.password });
  return { key, offered, cookies: [...browser.agent.cookies], waiting: [...waiting.agent.cookies] };
}

async function assertSecondFactorWorks(postern, { key, offered, cookies, waiting }) {
  assert.equal(keyOn(await new Visitor(postern, agentWith(postern, cookies)).open(SET_UP)), offered);
  const browser = new Visitor(postern, agentWith(postern, waiting));
  const page = await browser.submit('/dashboard/sign-in/code', 'Sign in', { code: codeOf(key, 1) });
  assert.deepEqual([page.status, page.path], [200, '/dashboard']);
}

/** One webhook has received an event, and waits for another while it is disabled. A login hook has named a user. */
async function addWebhooks(t, postern, byPassword) {
  const events = await newWebhook(t, postern, { name: NAME, event_types: ['key'] }, replyWith('Not now', 503));
  await postern.must('POST', '/keys:rotate');
  await events.attempts(1);
  await postern.must('PATCH', events.route, { disabled: true });

  const only = { type: 'login', resource_ids: [byPassword.resource.id] };
  const hook = await newWebhook(t, postern, only, replyWith({ sub: 'our-ada' }));
  const flow = await atSignIn(byPassword);
  await submit(flow, USER);
  const { refresh_token } = await allowed(flow);
  await postern.must('DELETE', hook.route);
  return { route: events.route, secret: events.secret, deliveries: await events.deliveries(), refresh_token };
}

async function assertWebhooksWork(t, postern, { route, secret, deliveries, refresh_token }, byPassword) {
  assertHolds((await postern.must('GET', `${route}/deliveries`)).deliveries, deliveries, 'deliveries');
  const receiver = await newReceiver(t);
  assert.equal((await postern.must('GET', route)).webhook.backlog, 1);
  await postern.must('PATCH', route, { url: receiver.url, disabled: false });
  await postern.must('POST', `${route}/deliveries/${deliveries[0].id}:retry`);
  const [{ body, headers }] = receiver.seen;
  assert.equal(verifyWebhook(body, headers, secret).data.id, deliveries[0].event_id);
  await postern.must('DELETE', route);

  const refreshed = await clientAt(postern, byPassword).refresh(refresh_token);
  assert.equal(decodeJwt(refreshed.body.access_token).sub, 'our-ada');
  assert.equal((await postern.must('GET', '/users?sub=our-ada')).users[0].email, USER.email);
}

async function readLists(postern) {
  const lists = {};
  for (const name of [...LISTS, 'branding', 'webhooks']) lists[name] = await postern.must('GET', `/${name}`);
  return lists;
}

/** Puts something in every table, through HTTP. Returns, as plain data, what its users then hold. */
export async function populate(t, postern) {
  const resource = await postern.resource({ name: NAME, enable_dpop: true, client_policy: { allow: ['loopback'] } });
  const client = await TestClient.register(postern, resource, { token_endpoint_auth_method: 'client_secret_post' });
  const first = await client.signIn({ sub: 'user-1', email: 'zoe@example.com', name: NAME });
  const { body: tokens } = await client.refresh(first.refresh_token);
  const pending = client.flow();
  await pending.logIn();
  await useProof(postern, resource);

  const byPassword = await clientWith(postern, { type: 'password', name: 'Passwords' });
  await postern.must('POST', '/users', { connection_id: byPassword.connections[0].id, ...USER });
  const webhooks = await addWebhooks(t, postern, byPassword);
  await submit(await atSignIn(byPassword), { ...USER, password: 'a wrong guess' });

  const operator = await signInOperator(postern);
  const { action, fields } = (await operator.open('/dashboard/profile')).form('Save changes');
  // The redirect is not followed, so its notice stays sealed in the session.
  await operator.agent.send(postern.url + action, { form: { ...fields, name: 'Operator' } });
  await postern.must('PATCH', '/branding', { name: 'Acme', color: '#ff00aa' });
  const expired = new Visitor(postern);
  await expired.submit(await operator.open('/dashboard/new/organization'), 'Save', { display_name: NAME });

  return {
    bridge: { ...keptClient(client), tokens, pending: keptFlow(pending) },
    byPassword: keptClient(byPassword),
    webhooks,
    machine: await addMachine(postern),
    gateway: await addGateway(t, postern),
    operator: {
      cookies: [...operator.agent.cookies],
      link: await linkFor(postern),
      expired: [...expired.agent.cookies],
    },
    guarded: await addGuardedOperator(postern),
    lists: await readLists(postern),
    events: await postern.events({ resource_id: resource.id }),
    time: Date.now(),
  };
}

/** A later release may answer with more members, and never with fewer or other ones. */
function assertHolds(actual, expected, at) {
  if (typeof expected !== 'object' || expected === null) return assert.equal(actual, expected, at);
  if (Array.isArray(expected)) assert.equal(actual?.length, expected.length, `${at}.length`);
  for (const [name, value] of Object.entries(expected)) assertHolds(actual?.[name], value, `${at}.${name}`);
}

/** The stand-ins of the first run are gone. The API would drop the secrets and grants if it were told so. */
async function newStandIns(t, { db, server }, { providerUrl, upstreamUrl }) {
  const [peer, upstream] = [rotating(await standIn(t)), await fakeUpstream(t)];
  await sql`update connections set fields = replace(fields, ${providerUrl}, ${peer.url})`.execute(db);
  await sql`update resources set fields = replace(fields, ${upstreamUrl}, ${upstream.url})`.execute(db);
  await server.cache.invalidate();
  return upstream;
}

async function assertGatewayWorks(t, postern, kept) {
  const upstream = await newStandIns(t, postern, kept);
  async function call({ access_token }) {
    const headers = { authorization: `Bearer ${access_token}`, accept: 'application/json, text/event-stream' };
    const answer = await send(postern.local(kept.resource.resource_uri), { json: toolCall('any'), headers });
    assert.equal(answer.status, 200, answer.text);
    const { authorization, 'x-key': key } = upstream.seen.at(-1).headers;
    return [authorization, key];
  }
  const { body } = await clientAt(postern, kept).refresh(kept.refresh_token);
  assert.deepEqual(await call(body), ['Bearer provider-access-token', 'upstream-key']);

  // Renewing the user's token takes the connection's secret and their refresh token.
  const { answer } = upstream;
  upstream.answer = (res) => {
    upstream.answer = answer;
    res.writeHead(401).end();
  };
  assert.deepEqual(await call(body), ['Bearer access-token-1', 'upstream-key']);

  const stepUp = await flowAt(postern, kept.stepUp);
  const redeemed = await stepUp.redeem((await stepUp.decide()).location.searchParams.get('code'));
  assert.deepEqual(await call(redeemed.body), ['Bearer provider-access-token', 'upstream-key']);
}

/** Uses all that `populate` left, at a server in this process. */
export async function assertWhole(t, postern, held) {
  const { bridge, byPassword, machine, gateway, operator, guarded, lists, events } = held;
  assertHolds(await readLists(postern), JSON.parse(JSON.stringify(lists)), 'lists');
  assertHolds((await postern.events({ resource_id: bridge.resource.id })).slice(0, events.length), events, 'events');

  await jwtVerify(bridge.tokens.access_token, createLocalJWKSet((await send(`${postern.localUrl}/keys`)).body));
  assert.equal((await clientAt(postern, bridge).refresh(bridge.tokens.refresh_token)).status, 200);
  const { registration_client_uri, registration_access_token } = bridge.registration;
  const headers = { authorization: `Bearer ${registration_access_token}` };
  assert.equal((await send(postern.local(registration_client_uri), { headers })).status, 200);
  const pending = await flowAt(postern, bridge.pending);
  assert.equal((await pending.redeem((await pending.decide()).location.searchParams.get('code'))).status, 200);

  if (held.webhooks) await assertWebhooksWork(t, postern, held.webhooks, byPassword);
  const flow = await atSignIn(clientAt(postern, byPassword), { prompt: 'consent' });
  await submit(flow, USER);
  assert.equal((await allowed(flow)).claims.email, USER.email);

  assert.equal((await postern.introspect(await postern.tokenOf(machine.credential))).stage, NAME);
  assert.deepEqual(await postern.introspect(machine.revoked), { active: false });

  const page = await new Visitor(postern, agentWith(postern, operator.cookies)).open('/dashboard/profile');
  assert.deepEqual([page.status, page.path], [200, '/dashboard/profile']);
  assert.ok((await postern.must('GET', '/operators')).operators.every(({ role }) => role === 'admin'));
  const returned = await new Visitor(postern, agentWith(postern, operator.expired ?? [])).submit(
    operator.link,
    'Sign in',
  );
  assert.equal(returned.status, 200);
  if (operator.expired) assert.match(returned.form('Save').fields.display_name[0], /^Zoë’s "todos"/);
  const { connections } = await postern.must('GET', '/connections?with_problems=true');
  assert.deepEqual(
    connections.flatMap(({ problems }) => problems),
    [],
  );
  await assertSecondFactorWorks(postern, guarded);

  await assertGatewayWorks(t, postern, gateway);
}
