import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { migrations } from '../../dist/migrations/index.js';
import { allowed, atSignIn, clientWith, newOrganization, submit } from '../support/connections.js';
import { signInOperator } from '../support/dashboard.js';
import { assertFails, Deployment, mustOnData, newData, onData, PUBLIC_URL } from '../support/deployment.js';
import { TestClient } from '../support/flow.js';
import { eventually, newGateway, reply, rotating, signInDownstream, toolCall } from '../support/gateway.js';
import { send } from '../support/http.js';
import { assertWhole, populate } from '../support/populated.js';
import { MASTER_KEY, scratchFolder, TestPostern } from '../support/postern.js';
import { Cluster, connectTo, lacksPostgres, query } from '../support/postgres.js';
import { SECRET, signInVia, standIn, viaProvider } from '../support/stand-in.js';

const cluster = !lacksPostgres && (await Cluster.start());
const postern = cluster && (await Deployment.start({ after }, await newData(cluster), { count: 2 }));
if (cluster) after(() => cluster.remove());
const it = (name, body) => test(name, { skip: lacksPostgres }, body);
const times = (count, request) => Promise.all(Array.from({ length: count }, request));
const tally = (answers) => answers.map(({ status }) => status).sort();

it('a bridge login, a refresh and the dashboard work with each request at the other node', async () => {
  const client = await TestClient.register(postern, await postern.resource());
  for (const round of [1, 2]) {
    const { body } = await client.refresh((await client.signIn()).refresh_token);
    assert.equal((await postern.introspect(body.access_token)).active, true, round);
  }
  assert.ok(await (await signInOperator(postern)).isSignedIn());
});

it("so does an organization's single sign-on", async (t) => {
  const [organization, peer] = [await newOrganization(postern), await standIn(t)];
  peer.user.email = organization.email;
  const client = await clientWith(
    postern,
    { type: 'password', name: 'P' },
    { ...peer.oidc, organization_id: organization.id },
  );
  const flow = await atSignIn(client);
  await viaProvider(flow, await submit(flow, { email: organization.email }));
  assert.equal((await allowed(flow)).claims.oid, organization.id);
});

it('20 parallel redemptions of one code give one success', async () => {
  const client = await TestClient.register(postern, await postern.resource());
  for (let round = 0; round < 10; round++) {
    const flow = client.flow();
    const code = await flow.code();
    assert.deepEqual(tally(await times(20, () => flow.redeem(code))), [200, ...Array(19).fill(400)]);
  }
});

it('20 parallel refreshes all end with one working token', async () => {
  const client = await TestClient.register(postern, await postern.resource());
  const { refresh_token } = await client.signIn();
  const answers = await times(20, () => client.refresh(refresh_token));
  const [only, ...others] = new Set(answers.map(({ body }) => body.refresh_token));
  assert.deepEqual([others, (await client.refresh(only)).status], [[], 200]);
});

it('50 parallel gateway calls cause one downstream refresh, and a session works at both nodes', async (t) => {
  const peer = rotating(await standIn(t));
  peer.tokens.expires_in = 1;
  peer.beforeAnswer = () => setTimeout(300);
  const { client, post, upstream } = await newGateway(t, postern, {
    forward: 'downstream_token',
    connection: peer.oidc,
  });
  const tokens = await signInDownstream(client);
  await setTimeout(1000);
  assert.deepEqual(tally(await times(50, () => post(tokens))), Array(50).fill(200));
  const sent = new Set(upstream.seen.map(({ headers }) => headers.authorization));
  assert.deepEqual([peer.refreshes, [...sent]], [1, ['Bearer access-token-1']]);

  upstream.answer = (res, seen) => reply(res, seen, { 'mcp-session-id': 'one' });
  const session = { 'mcp-session-id': (await post(tokens)).headers.get('mcp-session-id') };
  assert.deepEqual(tally(await times(2, () => post(tokens, toolCall('any'), session))), [200, 200]);
});

it('a change at one node reaches the other', async () => {
  const [one, other] = [postern.at(0), postern.at(1)];
  const credential = await one.credential('postern:read');
  await other.tokenOf(credential);
  await one.must('PATCH', `/credentials/${credential.client_id}`, { disabled: true });
  assert.equal((await one.requestToken(credential)).status, 401);
  await setTimeout(2000);
  assert.equal((await other.requestToken(credential)).status, 401);
  const [{ id }] = (await one.must('POST', '/keys:rotate')).keys;
  await eventually(async () => (await send(`${other.localUrl}/keys`)).text.includes(id));
});

it('no sign-in at the old provider gets past a change of provider', async (t) => {
  const [before, after] = [await standIn(t), await standIn(t)];
  const client = await clientWith(postern, before.oidc);
  const { id } = client.connections[0];
  const { claims } = await signInVia(client);
  const url = postern.dataEnv.POSTERN_DATABASE_URL;
  const waiting = async (count) => (await query(url, 'select 1 from pg_locks where not granted')).length >= count;

  // A lock on that user's consent stops the change half way.
  const holder = await connectTo(url);
  await holder.query('begin');
  await holder.query('select 1 from consents where user_id = $1 for update', [claims.sub]);
  const changing = postern.must('PATCH', `/connections/${id}`, {
    issuer: after.url,
    client_secret: SECRET,
    same_provider: true,
  });
  await eventually(() => waiting(1));
  before.user = { ...before.user, sub: 'latecomer' };
  const late = signInVia(client).catch(() => undefined);
  await Promise.race([late, eventually(() => waiting(2)).catch(() => undefined)]);
  await holder.end();
  await changing;
  assert.equal(await late, undefined);
  assert.deepEqual((await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents, []);
});

it('password guesses are counted across nodes', async (t) => {
  const limited = await Deployment.start(t, await newData(cluster), { count: 2, env: { POSTERN_RATE_LIMITS: 'on' } });
  const client = await clientWith(limited, { type: 'password', name: 'Passwords' });
  await limited.must('POST', '/users', { email: 'ada@example.com', password: 'four good words long' });
  const flow = await atSignIn(client);
  const { url, csrf_token } = flow.consentForm;
  const form = { csrf_token, email: 'ada@example.com', password: 'a wrong guess' };
  const answers = [];
  for (let guess = 0; guess < 16; guess++) answers.push((await flow.agent.visit(url, { form })).status);
  assert.deepEqual(answers, [...Array(10).fill(400), ...Array(6).fill(429)]);
  await limited.close();
});

it('nodes that start together migrate once, and agree on keys and on one first credential', async (t) => {
  const data = await newData(cluster);
  const env = { POSTERN_BOOTSTRAP_CLIENT_ID: '', POSTERN_BOOTSTRAP_CLIENT_SECRET: '' };
  const four = await Deployment.start(t, data, { count: 4, env });
  const sets = await times(4, async () => (await send(`${four.localUrl}/keys`)).text);
  const counts = ['kysely_migration', 'signing_keys', 'clients'].map((table) => `(select count(*) from ${table})`);
  const [{ found }] = await query(data.POSTERN_DATABASE_URL, `select array[${counts}]::int[] as found`);
  assert.deepEqual([new Set(sets).size, found], [1, [Object.keys(migrations).length, 2, 1]]);
  assert.ok(existsSync(join(data.POSTERN_DATA_DIR, 'credentials.env')));
  assertFails(await onData(data, 'serve --port 0', { POSTERN_MASTER_KEY: 'ab'.repeat(32) }), /wrong master key/);
  assertFails(await onData(data, 'serve --port 0', { POSTERN_MASTER_KEY: '' }), /POSTERN_MASTER_KEY is required/);
  await four.close();
});

for (const [from, to] of [
  ['SQLite', 'PostgreSQL'],
  ['PostgreSQL', 'SQLite'],
]) {
  it(`a backup of ${from}, restored into ${to}, keeps refresh tokens, secrets and downstream grants working`, async (t) => {
    const dataIn = async (kind) => ({
      ...(await newData(kind === 'PostgreSQL' && cluster)),
      ...{ POSTERN_URL: PUBLIC_URL, POSTERN_MASTER_KEY: MASTER_KEY },
    });
    const [source, target, file] = [await dataIn(from), await dataIn(to), join(scratchFolder(), 'backup')];
    const old = await Deployment.start(t, source);
    const held = await populate(t, old);
    await mustOnData(source, `backup ${file}`);
    await old.close();
    await mustOnData(target, `restore ${file}`);
    const moved = await TestPostern.start(target);
    t.after(() => moved.close());
    await assertWhole(t, moved, held);
  });
}

it('no node met an unexpected error', () => postern.close());
