import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import { signInOperator } from '../support/dashboard.js';
import { Deployment, mustOnData, newData, PUBLIC_URL } from '../support/deployment.js';
import { TestClient } from '../support/flow.js';
import { eventually } from '../support/gateway.js';
import { freePort, send } from '../support/http.js';
import { Load } from '../support/load.js';
import { assertWhole, populate } from '../support/populated.js';
import { ADMIN, scratchFolder, TestPostern } from '../support/postern.js';
import { Cluster, lacksPostgres, query } from '../support/postgres.js';
import { BIN, launch } from '../support/processes.js';
import { cliOf } from '../support/suite.js';
import { newWebhook } from '../support/webhooks.js';

// KILLS=50 is the full run. SMALL_DISK names a folder on a small file system, which the last tests fill.
const KILLS = Number(process.env.KILLS ?? 4);
const { SMALL_DISK } = process.env;
const KILL_AT = fileURLToPath(new URL('../support/kill-at.js', import.meta.url));
const NEW_KEY = 'ab'.repeat(32);

const postgres = !lacksPostgres && (await Cluster.start());
if (postgres) after(() => postgres.remove());

function launchToDie(args, env, step) {
  return launch(process.execPath, ['--import', KILL_AT, BIN, ...args], { env: { ...env, KILL_AT: step } });
}

/** Up to KILLS steps, spread over those of a run that was left alone. */
function stepsOf({ stderr }) {
  const steps = Number(/(\d+) steps/.exec(stderr)[1]);
  return new Set(Array.from({ length: KILLS }, (_, index) => Math.ceil(((index + 0.5) * steps) / KILLS)));
}

async function copyOf(data) {
  const copy = { ...data, POSTERN_DATA_DIR: scratchFolder() };
  cpSync(data.POSTERN_DATA_DIR, copy.POSTERN_DATA_DIR, { recursive: true });
  if (!data.POSTERN_DATABASE_URL) return copy;
  const url = new URL(data.POSTERN_DATABASE_URL);
  const name = `copy_${crypto.randomUUID().slice(0, 8)}`;
  await query(postgres.url, `create database ${name} template ${url.username} owner ${url.username}`);
  return { ...copy, POSTERN_DATABASE_URL: Object.assign(url, { pathname: name }).href };
}

for (const [kind, cluster, skip] of [
  ['SQLite', undefined, false],
  ['PostgreSQL', postgres, lacksPostgres],
]) {
  test(`${kind}: after SIGKILL under load, all that was answered 2xx works, and a lost refresh can be retried`, {
    skip,
  }, async (t) => {
    // No grace period hides a token that was lost.
    const postern = await Deployment.start(t, await newData(cluster), { env: { POSTERN_REFRESH_GRACE: '0' } });
    const load = await Load.on(postern);
    for (const ms of fc.sample(fc.noBias(fc.integer({ min: 300, max: 2500 })), { seed: 8, numRuns: KILLS })) {
      const before = load.lengths;
      await load.until(ms, () => postern.kill());
      await postern.resume();
      await load.assertKept(before);
    }
    await load.assertKept();
    assert.ok(load.chains.length, String(load));
    t.diagnostic(`${KILLS} kills: ${load}`);
    await postern.close();
  });

  test(`${kind}: after SIGKILL during management changes, each stored change has its event`, { skip }, async (t) => {
    const postern = await Deployment.start(t, await newData(cluster));
    for (const ms of fc.sample(fc.noBias(fc.integer({ min: 100, max: 400 })), { seed: 8, numRuns: KILLS })) {
      await postern.must('GET', '/organizations');
      const writers = Array.from({ length: 8 }, async () => {
        for (;;) await postern.must('POST', '/organizations', { display_name: 'Acme' });
      });
      await Promise.allSettled([...writers, setTimeout(ms).then(() => postern.kill())]);
      await postern.resume();
      const stored = (await postern.must('GET', '/organizations')).total_size;
      assert.equal((await postern.must('GET', '/events?type=organization.create&outcome=success')).total_size, stored);
    }
    assert.ok((await postern.must('GET', '/organizations')).total_size > 0);
  });

  test(`${kind}: SIGKILL during 1,000 changes loses no delivery to a webhook`, { skip }, async (t) => {
    const postern = await Deployment.start(t, await newData(cluster), { count: cluster ? 2 : 1 });
    // Its delay keeps requests open, so that each kill also meets deliveries that are under way.
    const webhook = await newWebhook(t, postern, {}, (res) => setTimeout(20).then(() => res.end()));
    const answered = [];
    for (let kill = 1; kill <= KILLS; kill++) {
      const writers = Array.from({ length: 8 }, async () => {
        for (;;) {
          answered.push((await postern.must('POST', '/organizations', { display_name: 'Acme' })).organization.id);
          if (answered.length >= (1000 * kill) / KILLS) await postern.kill();
        }
      });
      await Promise.allSettled(writers);
      await postern.resume();
    }
    // What a dead node had claimed is sent again after 15 seconds.
    for (let waits = 0; waits < 120 && (await webhook.read()).backlog; waits++) await setTimeout(500);

    const received = new Set(webhook.seen.map(({ payload }) => payload.data.organization_id));
    assert.ok(answered.length >= 1000);
    assert.deepEqual(
      answered.filter((id) => !received.has(id)),
      [],
    );
    assert.equal(received.size, (await postern.must('GET', '/organizations')).total_size);
    t.diagnostic(`${KILLS} kills: ${received.size} changes, ${webhook.seen.length - received.size} sent twice`);
    await postern.close();
  });

  test(`${kind}: after a kill in the first start or its migration, the next start and its credential work`, {
    skip,
  }, async (t) => {
    const serve = (data, step) => launchToDie(['serve', '--port', '0'], data, step);
    const whole = serve(await newData(cluster));
    await whole.until(/is running/);
    const steps = stepsOf(await whole.stop());
    for (const step of steps) {
      const data = await newData(cluster);
      const doomed = serve(data, step);
      await doomed.until(/is running/).catch(() => undefined);
      await doomed.stop();
      const env = { POSTERN_BOOTSTRAP_CLIENT_ID: '', POSTERN_BOOTSTRAP_CLIENT_SECRET: '' };
      const postern = await Deployment.start(t, data, { env });
      assert.equal(JSON.parse((await mustOnData(data, 'keys list --json')).stdout).keys.length, 2, `step ${step}`);
      await postern.close();
    }
    t.diagnostic(`${steps.size} kills`);
  });

  test(`${kind}: after a kill in a change of master key, everything works`, { skip }, async (t) => {
    const original = { ...(await newData(cluster)), POSTERN_URL: PUBLIC_URL };
    const first = await TestPostern.start(original);
    const held = await populate(t, first);
    await first.close();
    // SQLite's key is in its folder, and PostgreSQL's in the environment.
    const newKey = cluster && { POSTERN_NEW_MASTER_KEY: NEW_KEY };
    const rotate = (data, step) => launchToDie(['master-key', 'rotate'], { ...data, ...newKey }, step).ended;

    const steps = stepsOf(await rotate(await copyOf(original)));
    for (const step of steps) {
      const data = await copyOf(original);
      assert.equal((await rotate(data, step)).code, null, `step ${step}`);
      if (cluster) await eventually(async () => (await rotate(data)).code === 0);
      const postern = await TestPostern.start({ ...data, ...(cluster && { POSTERN_MASTER_KEY: NEW_KEY }) });
      await assertWhole(t, postern, held).finally(() => postern.close());
    }
    t.diagnostic(`${steps.size} kills`);
  });
}

/** `fill` takes the room away, and returns the function that gives it back. */
async function assertSurvivesFullDisk(postern, fill) {
  const load = await Load.on(postern);
  let free;
  await load.until(1500, async () => {
    free = fill();
    const register = () => TestClient.register(postern, load.resource).then((client) => load.clients.push(client));
    const refusal = await (async () => {
      for (let tries = 0; tries < 20_000; tries++) await register();
    })().catch(String);
    assert.match(refusal, /database_unavailable/);
  });
  if (!postern.dataEnv.POSTERN_DATABASE_URL) await postern.tokenOf(ADMIN);
  await free();
  await eventually(() => postern.resource().catch(() => false));
  await load.assertKept();
  await postern.close();
  await postern.resume();
  await load.assertKept();
}

test('SQLite: while its files cannot grow, writes get 503 and machines their tokens; then it goes on', async (t) => {
  const postern = await Deployment.start(t, await newData());
  const limit = (bytes) => execFileSync('prlimit', [`--pid=${postern.nodes[0].pid}`, `--fsize=${bytes}:`]);
  await assertSurvivesFullDisk(postern, () => {
    limit(statSync(join(postern.dataDir, 'postern.db')).size);
    return () => limit('unlimited');
  });
});

test('SQLite: operators are told that the disk is full, and nothing is stored without its event', async (t) => {
  const metrics = await freePort();
  const postern = await Deployment.start(t, await newData(), { env: { POSTERN_METRICS_PORT: metrics } });
  const operator = await signInOperator(postern);
  const gauge = async () =>
    /^postern_database_disk_full (\d)/m.exec((await send(`http://127.0.0.1:${metrics}/metrics`)).text)[1];
  assert.equal(await gauge(), '0');

  const limit = (bytes) => execFileSync('prlimit', [`--pid=${postern.nodes[0].pid}`, `--fsize=${bytes}:`]);
  limit(statSync(join(postern.dataDir, 'postern.db-wal')).size + 200_000);
  let made = 1;
  while ((await postern.api('POST', '/credentials', { name: 'Admin', scopes: ['postern:admin'] })).status === 201)
    made++;
  const { stderr } = await cliOf({ url: postern.localUrl }).run('credentials create --name Admin');
  assert.match(stderr, /disk is full/);
  assert.match((await operator.open('/dashboard/users')).words, /disk is full/);
  assert.equal(await gauge(), '1');

  await postern.kill();
  await postern.resume();
  assert.equal((await postern.must('GET', '/credentials')).total_size, made);
  assert.equal((await postern.events({ type: 'credential.create', outcome: 'success' })).length, made);
});

for (const kind of ['SQLite', 'PostgreSQL']) {
  test(`${kind}: a full disk loses nothing`, { skip: !SMALL_DISK && 'SMALL_DISK is not set' }, async (t) => {
    const cluster = kind === 'PostgreSQL' && (await Cluster.start({}, SMALL_DISK));
    const data = { ...(await newData(cluster)), POSTERN_DATA_DIR: mkdtempSync(join(SMALL_DISK, 'postern-')) };
    const postern = await Deployment.start(t, data);
    const ballast = join(data.POSTERN_DATA_DIR, 'ballast');
    t.after(() => rmSync(data.POSTERN_DATA_DIR, { recursive: true }));
    if (cluster) t.after(() => cluster.remove());
    await assertSurvivesFullDisk(postern, () => {
      assert.throws(() => writeFileSync(ballast, Buffer.alloc(2 ** 28)), /ENOSPC/);
      return async () => {
        rmSync(ballast);
        // PostgreSQL may have stopped.
        if (cluster) await cluster.halt('SIGQUIT').then(() => cluster.resume());
      };
    });
  });
}
