import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { createLocalJWKSet, decodeProtectedHeader, jwtVerify } from 'jose';
import { DatabaseUnavailable } from '../../../dist/src/platform/database/errors.js';
import { opens } from '../../../dist/src/platform/keyring.js';
import { signInOperator } from '../../support/dashboard.js';
import { assertFails, mustOnData, onData, PUBLIC_URL } from '../../support/deployment.js';
import { TestClient } from '../../support/flow.js';
import { eventually, newGateway, nextStream, reply, toolCall } from '../../support/gateway.js';
import { assertRefused, send } from '../../support/http.js';
import { assertWhole, populate } from '../../support/populated.js';
import { ADMIN, MASTER_KEY, scratchFolder, TestPostern } from '../../support/postern.js';
import { aroundQueries } from '../../support/races.js';
import { cliOf } from '../../support/suite.js';
import { wireCaller } from '../../support/wire.js';

const NEW_KEY = 'ab'.repeat(32);
const SEALED = /eyJ[\w-]+\.\.[\w-]{16}\.[\w-]+\.[\w-]{22}/g;
const kidOf = (token) => decodeProtectedHeader(token).kid;
const keysAt = async ({ localUrl }) => (await send(`${localUrl}/keys`)).body;

async function started(t, env) {
  const postern = await TestPostern.start(env);
  t.after(() => postern.close());
  return postern;
}

test('a revoked key is withdrawn at once, the one already published signs, and nobody is signed out', async (t) => {
  const postern = await started(t);
  const node = await postern.secondNode(t);
  const client = await TestClient.register(postern, await postern.resource());
  const { access_token, refresh_token } = await client.signIn();
  const [kid, fetchedOnce] = [kidOf(access_token), createLocalJWKSet(await keysAt(postern))];
  const adminToken = await postern.tokenOf(ADMIN);

  const { stdout, stderr } = await cliOf(postern).run(`keys revoke ${kid}`);
  assert.match(stdout, /^KID.*\n.*next.*\n.*current.*\n$/);
  assert.match(stderr, /trusts a revoked key until it fetches the keys again/);
  assert.equal((await postern.api('GET', '/keys', undefined, adminToken)).status, 401);
  assert.deepEqual(await postern.introspect(access_token), { active: false });
  await jwtVerify((await client.refresh(refresh_token)).body.access_token, fetchedOnce);
  await eventually(async () => (await keysAt(node)).keys.every((key) => key.kid !== kid));
  assert.match((await node.events({ type: 'key.revoke' }))[0].message, new RegExp(kid));
  assertRefused(await node.api('POST', `/keys/${kid}:revoke`), 404, 'not_found');
});

test('an open stream ends when the key of its token is revoked at another node', async (t) => {
  const postern = await started(t);
  const node = await postern.secondNode(t);
  const { client, upstream, open } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const [, stream] = await Promise.all([nextStream(upstream), open(tokens, toolCall('slow'))]);
  await node.must('POST', `/keys/${kidOf(tokens.access_token)}:revoke`);
  assert.match(await stream.text(), /the key that signed the token has been revoked/);
});

test('a call with a slow body runs to its end, unless its key is revoked before the body is in', async (t) => {
  const postern = await started(t);
  const { client, upstream, url } = await newGateway(t, postern);
  const headers = {
    authorization: `Bearer ${(await client.signIn()).access_token}`,
    'content-type': 'application/json',
  };
  // Long enough for open calls to be checked.
  upstream.answer = (res, seen) => setTimeout(1200).then(() => reply(res, seen));
  async function slowly(meanwhile) {
    const { stream, answer } = wireCaller(t, postern, 'HTTP/1.1').begin('POST', url, headers);
    stream.write(' ');
    await setTimeout(400).then(meanwhile);
    stream.end(JSON.stringify(toolCall('any')));
    return (await answer).status;
  }
  assert.equal(await slowly(), 200);
  assert.deepEqual([await slowly(() => postern.must('POST', '/keys:replace')), upstream.seen.length], [401, 1]);
});

test('a node that cannot look a new key up answers 503, and does not call the token invalid', async (t) => {
  const postern = await started(t);
  const node = await postern.secondNode(t);
  aroundQueries(t, node, (sql) => {
    if (sql.includes('signing_keys')) throw new DatabaseUnavailable('it is away');
  });
  await postern.must('POST', '/keys:replace');
  const token = await postern.tokenOf(ADMIN);
  assertRefused(await node.api('GET', '/resources', undefined, token), 503, 'database_unavailable');
  assert.equal((await node.introspect(token)).error, 'temporarily_unavailable');
});

test('revoking the next key or a previous one leaves the one that signs', async (t) => {
  const postern = await started(t);
  const [next, current, previous] = (await postern.must('POST', '/keys:rotate')).keys;
  for (const { id } of [next, previous]) await postern.must('POST', `/keys/${id}:revoke`);
  await postern.restart();
  const { keys } = await postern.must('GET', '/keys');
  assert.deepEqual([keys.length, keys[0].status, keys[0].id === next.id, keys[1]], [2, 'next', false, current]);
  assert.match((await postern.must('POST', `/keys/${current.id}:revoke`)).warnings[1], /published only just now/);
});

test('all keys are replaced at once, of both algorithms, and every node takes the new ones at once', async (t) => {
  const postern = await started(t, { POSTERN_SIGNING_ALG: 'ES256' });
  await postern.restart();
  const node = await postern.secondNode(t);
  const before = (await keysAt(postern)).keys.map(({ kid }) => kid);
  assertRefused(await postern.api('POST', '/keys:replace', { key_id: before[0] }), 400, 'invalid_argument');
  assert.equal((await cliOf(postern).run('keys revoke')).code, 2);

  const operator = await signInOperator(postern);
  const question = await operator.open((await operator.open('/dashboard/settings/keys')).link('Revoke all'));
  assert.equal((await operator.submit(question, 'Revoke all keys')).rows.length, 2);
  assert.equal((await node.api('GET', '/resources', undefined, await postern.tokenOf(ADMIN))).status, 200);
  assert.deepEqual([before.length, (await keysAt(node)).keys.filter(({ kid }) => before.includes(kid))], [4, []]);
});

test('after a change of master key everything works, and the old key opens nothing', async (t) => {
  const first = await TestPostern.start({ POSTERN_URL: PUBLIC_URL, POSTERN_MASTER_KEY: MASTER_KEY });
  const held = await populate(t, first);
  const data = { ...first.dataEnv, POSTERN_URL: PUBLIC_URL, POSTERN_MASTER_KEY: MASTER_KEY };
  const rotate = (env) => onData(data, 'master-key rotate', { POSTERN_NEW_MASTER_KEY: NEW_KEY, ...env });
  assertFails(await rotate(), /a Postern server or command is using it/);
  await first.close();
  assertFails(await rotate({ POSTERN_NEW_MASTER_KEY: '' }), /POSTERN_NEW_MASTER_KEY must be set to the new key/);
  assertFails(await rotate({ POSTERN_MASTER_KEY: 'cd'.repeat(32) }), /wrong master key/);
  assert.match((await rotate()).stdout, /is now sealed/);
  assert.match((await rotate()).stdout, /was already sealed/);

  await assert.rejects(TestPostern.start(data), /wrong master key/);
  const postern = await started(t, { ...data, POSTERN_MASTER_KEY: NEW_KEY });
  const sealed = (await postern.stored()).match(SEALED);
  const openedBy = async (key) =>
    (await Promise.all(sealed.map((value) => opens(Buffer.from(key, 'hex'), value)))).filter(Boolean).length;
  assert.deepEqual([await openedBy(MASTER_KEY), (await openedBy(NEW_KEY)) >= 6], [0, true]);
  await assertWhole(t, postern, held);
});

test('a key in the data folder is changed there, and the old one is kept for earlier backups', async (t) => {
  const data = { POSTERN_DATA_DIR: scratchFolder() };
  const read = (name) => readFileSync(join(data.POSTERN_DATA_DIR, name), 'utf8');
  await (await TestPostern.start(data)).close();
  const old = read('master.key');
  const { stdout } = await mustOnData(data, 'master-key rotate');
  const [, kept, ...more] = readdirSync(data.POSTERN_DATA_DIR).filter((name) => name.startsWith('master.key'));
  assert.deepEqual([read(kept), read('master.key') === old, stdout.includes(kept), more], [old, false, true, []]);
  assert.equal((await (await started(t, data)).events({ type: 'master_key.rotate' })).length, 1);
});

test('whoever has the database and its key gets a new admin credential, while the server runs', async (t) => {
  const postern = await started(t);
  const recover = `credentials recover --port ${new URL(postern.localUrl).port}`;
  assertFails(await onData(postern.dataEnv, recover, { POSTERN_MASTER_KEY: NEW_KEY }), /wrong master key/);
  const file = join(postern.dataDir, 'credentials.env');
  rmSync(file, { force: true });
  assert.match((await mustOnData(postern.dataEnv, recover)).stdout, /POSTERN_CLIENT_SECRET=.*saved in/s);
  assert.match((await mustOnData(postern.dataEnv, 'credentials list')).stdout, /Recovered +postern:admin/);

  const saved = readFileSync(file, 'utf8');
  const { client, plain_secret } = JSON.parse((await mustOnData(postern.dataEnv, `${recover} --json`)).stdout);
  assert.equal((await postern.requestToken({ ...client, client_secret: plain_secret })).body.scope, 'postern:admin');
  assert.equal(readFileSync(file, 'utf8'), saved);
  assert.equal((await postern.events({ type: 'credential.recover' })).length, 2);
});
