import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { Deployment, newData } from '../support/deployment.js';
import { flakyLink } from '../support/flaky-link.js';
import { eventually, newGateway, rotating, signInDownstream } from '../support/gateway.js';
import { send } from '../support/http.js';
import { Load } from '../support/load.js';
import { ADMIN } from '../support/postern.js';
import { Cluster, connectTo, lacksPostgres, query } from '../support/postgres.js';
import { standIn } from '../support/stand-in.js';

const cluster = !lacksPostgres && (await Cluster.start());
if (cluster) after(() => cluster.remove());
// An answer that never comes fails by this limit.
const it = (name, body) => test(name, { skip: lacksPostgres, timeout: 90_000 }, body);
const recovered = (postern) =>
  Promise.all(postern.nodes.map(({ url }) => eventually(async () => (await send(`${url}/readyz`)).status === 200)));

/** One of each kind of request, and what each must be answered during an outage and after it. */
async function regulars(t, postern) {
  const { client, post } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const flow = client.flow();
  const code = await flow.code();
  const adminToken = await postern.tokenOf(ADMIN);
  const oauth = () => [client.refresh(tokens.refresh_token), flow.redeem(code), postern.requestToken(ADMIN)];
  const others = () => [post(tokens), postern.api('GET', '/resources', undefined, adminToken)];
  const statusAt = async (path) => (await send(postern.localUrl + path)).status;
  return {
    async assertRefused() {
      // Until then, a request that needs only cached objects may still succeed.
      await setTimeout(2000);
      const answers = await Promise.all([...oauth(), ...others(), client.flow().begin()]);
      for (const { status, headers, text } of answers)
        assert.deepEqual(
          [status, headers.has('retry-after'), /database_unavailable/.test(text)],
          [503, true, true],
          text,
        );
      for (const { body } of answers.slice(0, 3)) assert.equal(body.error, 'temporarily_unavailable');
      assert.deepEqual(await Promise.all(['/readyz', '/healthz', '/keys'].map(statusAt)), [503, 200, 200]);
    },
    async assertServed() {
      await recovered(postern);
      for (const { status, text } of await Promise.all([...oauth(), ...others()])) assert.equal(status, 200, text);
      await postern.close();
    },
  };
}

it('while PostgreSQL is down the answer is 503, and afterwards the same requests succeed', async (t) => {
  const requests = await regulars(t, await Deployment.start(t, await newData(cluster)));
  await cluster.halt();
  await requests.assertRefused().finally(() => cluster.resume());
  await requests.assertServed();
});

it('so it is while PostgreSQL hangs, and a change that was missed meanwhile arrives', async (t) => {
  const data = await newData(cluster);
  const link = await flakyLink(t, data.POSTERN_DATABASE_URL);
  const postern = await Deployment.start(t, { ...data, POSTERN_DATABASE_URL: link.url });
  const [requests, other] = [await regulars(t, postern), await Deployment.start(t, data)];
  link.setSilent(true);
  await requests.assertRefused();
  const [{ id }] = (await other.must('POST', '/keys:rotate')).keys;
  await requests.assertRefused();
  link.setSilent(false);
  await eventually(async () => (await send(`${postern.localUrl}/keys`)).text.includes(id));
  await requests.assertServed();
});

it('a node that is cut off never serves a client that was disabled two seconds ago', async (t) => {
  const data = await newData(cluster);
  const link = await flakyLink(t, data.POSTERN_DATABASE_URL);
  const [cutOff, other] = [
    await Deployment.start(t, { ...data, POSTERN_DATABASE_URL: link.url }),
    await Deployment.start(t, data),
  ];
  const credential = await other.credential('postern:read');
  await cutOff.tokenOf(credential);
  link.setSilent(true);
  await other.must('PATCH', `/credentials/${credential.client_id}`, { disabled: true });
  await setTimeout(2000);
  assert.equal((await cutOff.requestToken(credential)).status, 503);
  link.drop();
  link.setSilent(false);
  await eventually(async () => {
    const { status } = await cutOff.requestToken(credential);
    assert.notEqual(status, 200);
    return status === 401;
  });
});

it('the answer is also 503 while PostgreSQL has no connection left', async (t) => {
  const data = await newData(cluster);
  const role = new URL(data.POSTERN_DATABASE_URL).username;
  const requests = await regulars(t, await Deployment.start(t, data));
  await query(cluster.url, `alter role ${role} connection limit 0`);
  await query(cluster.url, 'select pg_terminate_backend(pid, 5000) from pg_stat_activity where usename = $1', [role]);
  await requests.assertRefused();
  await query(cluster.url, `alter role ${role} connection limit -1`);
  await requests.assertServed();
});

it("so it is while another program's lock holds every connection up", async (t) => {
  const data = await newData(cluster);
  const requests = await regulars(t, await Deployment.start(t, data));
  const other = await connectTo(data.POSTERN_DATABASE_URL);
  await other.query('begin; lock table facts, clients, resources');
  await requests.assertRefused().finally(() => other.end());
  await requests.assertServed();
});

it('a restart or a crash of PostgreSQL under load on two nodes loses nothing, and signs nobody out', async (t) => {
  const env = { POSTERN_REFRESH_GRACE: '0' };
  const postern = await Deployment.start(t, await newData(cluster), { count: 2, env });
  const load = await Load.on(postern);
  for (const signal of ['SIGINT', 'SIGQUIT', 'SIGQUIT']) {
    await load.until(2000, () => cluster.halt(signal));
    await cluster.resume();
    await recovered(postern);
    await load.assertKept();
  }
  assert.ok(load.chains.length, String(load));
  await postern.close();
});

it("a provider's new tokens are held until PostgreSQL is back", async (t) => {
  const postern = await Deployment.start(t, await newData(cluster), { count: 2 });
  const peer = rotating(await standIn(t));
  peer.tokens.expires_in = 1;
  const { client, post, upstream } = await newGateway(t, postern, {
    forward: 'downstream_token',
    connection: peer.oidc,
  });
  const tokens = await signInDownstream(client);
  await setTimeout(1000);
  peer.beforeAnswer = () => cluster.halt();
  assert.equal((await post(tokens).finally(() => cluster.resume())).status, 503);
  await recovered(postern);
  for (const node of [0, 1]) assert.equal((await post(tokens)).status, 200, node);
  assert.deepEqual([peer.refreshes, upstream.seen.at(-1).headers.authorization], [1, 'Bearer access-token-1']);
  await postern.close();
});
