import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, openSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { eventually } from '../support/gateway.js';
import { freePort, send } from '../support/http.js';
import { MASTER_KEY, scratchFolder } from '../support/postern.js';
import { Cluster, connectTo, lacksPostgres } from '../support/postgres.js';
import { BIN, launch, startScript } from '../support/processes.js';

const full = () => openSync('/dev/full', 'w');

for (const [name, output, spoil, skip] of [
  ['a full disk', full, () => undefined, !existsSync('/dev/full')],
  ['a closed pipe', () => 'pipe', (pipe) => pipe.destroy()],
  ['a pipe that nobody reads', () => 'pipe', () => undefined],
]) {
  test(`with its output going to ${name}, the server serves and stops`, { skip, timeout: 30_000 }, async (t) => {
    const port = await freePort();
    const args = [BIN, 'serve', '--port', port, '--data-dir', scratchFolder()];
    const child = spawn(process.execPath, args, { stdio: ['ignore', output(), output()] });
    const exited = once(child, 'exit');
    t.after(() => child.kill('SIGKILL'));
    for (const pipe of [child.stdout, child.stderr]) spoil(pipe);
    const url = `http://127.0.0.1:${port}`;
    await eventually(() => send(`${url}/readyz`).catch(() => undefined));
    // Each is a line of about 1 KiB, and together they are more than a pipe holds.
    const refused = `${url}/resources/${'%E2%80%AE'.repeat(100)}/.well-known/openid-configuration`;
    for (let count = 0; count < 300; count++) assert.equal((await send(refused)).status, 404);
    child.kill();
    assert.deepEqual(await exited, [0, null]);
  });
}

/** Stands before a new database. Once it is `frozen`, it takes all that is sent and answers nothing. */
async function freezableDatabase(t) {
  const cluster = await Cluster.start();
  t.after(() => cluster.remove());
  const database = { frozen: false, swallowed: 0 };
  const relay = createServer((near) => {
    const far = connect(cluster.port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('error', () => undefined).on('close', () => to.destroy());
      from.on('data', (chunk) => (database.frozen ? database.swallowed++ : to.write(chunk)));
    }
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.after(() => relay.close());
  const url = Object.assign(new URL(await cluster.createDatabase()), { port: relay.address().port });
  const env = { POSTERN_DATABASE_URL: url.href, POSTERN_MASTER_KEY: MASTER_KEY, POSTERN_DATA_DIR: scratchFolder() };
  return Object.assign(database, { env: { ...env, POSTERN_PORT: '0' } });
}

describe('SIGTERM, with the deadlines as shipped', { skip: lacksPostgres, concurrency: true, timeout: 60_000 }, () => {
  test('ends a server whose database hangs and whose caller never finishes', async (t) => {
    const database = await freezableDatabase(t);
    const server = await startScript(t, [BIN, 'serve'], { env: database.env });
    const caller = connect(new URL(server.url).port, '127.0.0.1').on('error', () => undefined);
    caller.write('POST /oauth/register HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n');
    await once(caller, 'data');
    database.frozen = true;
    await send(`${server.url}/authorize`);
    await eventually(() => database.swallowed);
    assert.equal((await server.stop()).code, 0);
  });

  test('ends a start that hangs', async (t) => {
    const database = await freezableDatabase(t);
    const first = await startScript(t, [BIN, 'serve'], { env: database.env });
    await first.stop();
    const holder = await connectTo(database.env.POSTERN_DATABASE_URL);
    t.after(() => holder.end());
    await holder.query('begin; lock table facts');
    const server = launch(process.execPath, [BIN, 'serve'], { env: database.env });
    t.after(() => server.stop('SIGKILL'));
    await eventually(async () => (await holder.query('select 1 from pg_locks where not granted')).rowCount);
    assert.equal((await server.stop()).code, 1);
  });
});
