import assert from 'node:assert/strict';
import { test } from 'node:test';
import { QUOTA, trimAnonymousRows } from '../../dist/src/platform/database/anonymous-rows.js';
import { sweep } from '../../dist/src/platform/database/sweep.js';
import { TestClient } from '../support/flow.js';
import { send } from '../support/http.js';
import { newKey, newMachine } from '../support/machines.js';
import { mockClock, TestPostern } from '../support/postern.js';

async function start(t) {
  const postern = await TestPostern.start();
  t.after(() => postern.close());
  await postern.server.swept();
  const resource = await postern.resource();
  const trim = (quota) => trimAnonymousRows(postern.db, { ...QUOTA, ...quota });
  const exists = async ({ id }) => (await postern.api('GET', `/clients/${id}`)).status === 200;
  return { postern, resource, trim, exists, register: (fields) => TestClient.register(postern, resource, fields) };
}

/** Adds copies of a row, which all have its time. */
async function multiply({ db }, table, id, count) {
  const row = await db.selectFrom(table).selectAll().where('id', '=', id).executeTakeFirstOrThrow();
  const copies = Array.from({ length: count }, (_, index) => ({ ...row, id: `${id}-${index}` }));
  await db.insertInto(table).values(copies).execute();
}

test('past their number, the oldest unused registrations go, and none that is approved, disabled or signing in', async (t) => {
  const wait = mockClock(t);
  const { postern, trim, exists, register } = await start(t);
  const [approved, disabled, signingIn, old] = [await register(), await register(), await register(), await register()];
  await approved.signIn();
  await postern.must('PATCH', `/clients/${disabled.id}`, { disabled: true });
  await signingIn.flow().logIn();
  await old.flow().begin();
  wait(1);
  await multiply(postern, 'clients', (await register()).id, 1200);
  wait(1);
  const newest = await register();

  assert.deepEqual(await trim({}), {});
  assert.deepEqual(await trim({ rows: 600 }), { 'unused self_registered clients': 603 });
  assert.deepEqual(await Promise.all([approved, disabled, signingIn, newest, old].map(exists)), [
    true,
    true,
    true,
    true,
    false,
  ]);
});

test('large registrations count by their size', async (t) => {
  const wait = mockClock(t);
  const { trim, exists, register } = await start(t);
  const redirect_uris = Array.from({ length: 20 }, (_, index) => `https://app.example/${index}/${'x'.repeat(1000)}`);
  const old = await register({ redirect_uris });
  wait(1);
  const newest = await register({ redirect_uris });
  await trim({ bytes: 30_000 });
  assert.deepEqual([await exists(old), await exists(newest)], [false, true]);
});

test('past their number, the oldest open sign-ins go with their requests, and the newest and a code still work', async (t) => {
  const wait = mockClock(t);
  const { postern, trim, register } = await start(t);
  const client = await register();
  const finished = client.flow();
  const code = await finished.code();
  const flows = [client.flow(), client.flow(), client.flow(), client.flow()];
  for (const flow of flows) await flow.begin().then(() => wait(1));

  assert.deepEqual(await trim({ rows: 1 }), { 'open sign-ins': 3, 'authorization requests': 3 });
  assert.deepEqual([await postern.count('flows'), await postern.count('provider_records')], [2, 2]);
  assert.equal((await flows[0].postUser()).reason, 'unknown_login_request');
  const newest = flows.at(-1);
  await newest.postUser();
  newest.page = await newest.agent.visit(newest.redirectTo);
  assert.ok((await newest.decide()).location.searchParams.get('code'));
  assert.equal((await finished.redeem(code)).status, 200);
});

test('assertions of a client that nobody approved are capped, and those of any other still work only once', async (t) => {
  const { postern, resource, trim, register } = await start(t);
  const key = await newKey('k');
  const jwks = { keys: [key.jwk] };
  const [stranger, approved] = [
    await register({ jwks, token_endpoint_auth_method: 'private_key_jwt' }),
    await register({ jwks, token_endpoint_auth_method: 'private_key_jwt' }),
  ];
  await approved.flow().code();
  const machine = await newMachine(postern, { jwks }, resource);
  const ids = [stranger.id, stranger.id, approved.id, machine.client_id];
  const proofs = await Promise.all(ids.map((id) => key.proof(id, resource.issuer)));
  const use = async (proof) =>
    (await send(`${resource.issuer}/oauth/revoke`, { form: { ...proof, token: 'x' } })).status;
  for (const proof of proofs) assert.equal(await use(proof), 200);

  assert.deepEqual(await trim({ rows: 0 }), { 'assertions of unused clients': 2, 'unused self_registered clients': 1 });
  for (const proof of proofs.slice(2)) assert.equal(await use(proof), 401);
});

test('a sweep goes on past one batch, and keeps only the guesses that count', async (t) => {
  const { postern } = await start(t);
  const live = Date.now() + 60_000;
  const rows = [
    { id: 'counts', count: 3, expire_time: live },
    { id: 'refused', count: 0, expire_time: live },
    { id: 'expired', count: 3, expire_time: 0 },
  ];
  await postern.db.insertInto('guesses').values(rows).execute();
  for (const id of ['refused', 'expired']) await multiply(postern, 'guesses', id, 1100);
  await sweep(postern.server.cache);
  assert.deepEqual(await postern.db.selectFrom('guesses').select('id').execute(), [{ id: 'counts' }]);
});
