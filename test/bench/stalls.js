// Measures how long token requests wait beside large management operations: npm run bench:stalls -- [OBJECTS...]
// The server and the command each have a heap of 512 MB. With TEST_POSTGRES_URL, the server uses PostgreSQL.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { openDatabase } from '../../dist/src/platform/database/database.js';
import { ACME, DEPLOYER, folderWith, LOGIN, TODO } from '../support/config.js';
import { send } from '../support/http.js';
import { newMachine } from '../support/machines.js';
import { ADMIN, newDatabaseEnv } from '../support/postern.js';
import { cli } from '../support/processes.js';
import { cliOf } from '../support/suite.js';
import { run, Served } from './servers.js';

const HEAP = { NODE_OPTIONS: '--max-old-space-size=512' };
const PAUSE = 5;

/** An organization with this many clients, each with a secret, and a connection with this many users. */
async function populate(postern, count) {
  await postern.must('POST', '/config:apply', {
    config: { organizations: [ACME], connections: [LOGIN], resources: [TODO], clients: [DEPLOYER] },
  });
  await postern.close();
  const { POSTERN_DATA_DIR: dataDir, POSTERN_DATABASE_URL: databaseUrl } = postern.dataEnv;
  const db = await openDatabase({ dataDir, databaseUrl }, 'beside');
  const client = await db.selectFrom('clients').selectAll().where('id', '=', DEPLOYER.id).executeTakeFirst();
  const secret = await db
    .selectFrom('client_secrets')
    .selectAll()
    .where('client_id', '=', DEPLOYER.id)
    .executeTakeFirst();
  const user = { create_time: 1, update_time: 1, disabled: 0, search_key: '', fields: '{}', connection_id: LOGIN.id };
  await db.transaction().execute(async (trx) => {
    for (let start = 0; start < count; start += 1000) {
      const insert = (table, make) =>
        trx
          .insertInto(table)
          .values(Array.from({ length: 1000 }, (_, n) => make(`copy-${start + n}`)))
          .execute();
      await insert('clients', (id) => ({ ...client, id }));
      await insert('client_secrets', (id) => ({ ...secret, id, client_id: id, hash: id }));
      await insert('users', (id) => ({ ...user, id, sub: id, email_key: id }));
    }
  });
  await db.destroy();
}

/** Runs `work` on a newly started server, while one caller asks for token after token. */
async function measure(postern, machine, title, work) {
  await postern.restart(HEAP);
  for (let n = 0; n < 50; n++) await postern.tokenOf(machine);
  let [longest, isOver] = [0, false];
  const asking = (async () => {
    while (!isOver) {
      const asked = performance.now();
      await postern.tokenOf(machine);
      longest = Math.max(longest, performance.now() - asked);
      await setTimeout(PAUSE);
    }
  })();
  const started = performance.now();
  await work().finally(() => {
    isOver = true;
  });
  const seconds = (performance.now() - started) / 1000;
  await asking;
  console.log(
    `| ${title} | ${seconds.toFixed(1)} s | ${Math.round(longest)} ms | ${Math.round(postern.memory('VmHWM'))} MB |`,
  );
}

async function measureAll(count) {
  const postern = await Served.start(await newDatabaseEnv());
  const machine = await newMachine(postern);
  await populate(postern, count);
  const folder = folderWith({
    'two.yaml': `organizations: [{id: new, display_name: New}]\nclients: [{id: new, organization_id: new, name: New}]\n`,
    'deep.yaml': `clients: ${'['.repeat(50_000)}`,
  });
  const command =
    (expected, ...args) =>
    async () => {
      const { stdout, stderr } = await cli(args, { env: { ...cliOf(postern).env, ...HEAP } });
      assert.match(stdout + stderr, expected);
    };
  const body = Buffer.from(`{"config":{"clients":[${Array(5_000_000).fill('{}')}]}}`);
  async function applyEmptyEntries() {
    const headers = { authorization: `Bearer ${await postern.tokenOf(ADMIN)}` };
    assert.equal((await send(`${postern.url}/api/v1/config:apply`, { method: 'POST', headers, body })).status, 400);
  }

  console.log(`\n| ${count} objects | Took | Longest wait for a token | Server's peak memory |\n|---|---|---|---|`);
  for (const [title, work] of Object.entries({
    'Nothing else, for comparison': () => setTimeout(2000),
    'Apply two new objects': command(/^2 created/m, 'apply', join(folder, 'two.yaml')),
    Export: command(/^Wrote/, 'export', join(folder, 'all.yaml')),
    'Apply the unchanged export': command(/^Nothing to change/, 'apply', join(folder, 'all.yaml')),
    'Refuse five million `{}` entries': applyEmptyEntries,
    'Refuse YAML nested 50,000 deep': command(/nested deeper/, 'apply', join(folder, 'deep.yaml')),
    'Delete the organization': command(/^Deleted/, 'orgs', 'delete', ACME.id),
    'Delete the connection': command(/^Deleted/, 'connections', 'delete', LOGIN.id),
  }))
    await measure(postern, machine, title, work);
  await postern.close();
}

try {
  for (const count of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [10_000, 100_000])
    await measureAll(count);
} finally {
  await run.end();
}
