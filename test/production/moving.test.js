import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { assertFails, Deployment, mustOnData, newData, onData } from '../support/deployment.js';
import { MASTER_KEY, scratchFolder } from '../support/postern.js';
import { Cluster, dropDatabase, lacksPostgres, query } from '../support/postgres.js';

test('in a move to PostgreSQL and back, a variable that is set too early or forgotten is refused', {
  skip: lacksPostgres,
  timeout: 120_000,
}, async (t) => {
  const cluster = await Cluster.start();
  t.after(() => cluster.remove());
  const postgres = await newData(cluster);
  const sqlite = { POSTERN_DATA_DIR: postgres.POSTERN_DATA_DIR, POSTERN_MASTER_KEY: MASTER_KEY };
  const file = join(scratchFolder(), 'move.backup');
  async function addResource(data, id) {
    const postern = await Deployment.start(t, data);
    await postern.must('POST', '/resources', { id, name: id });
    const { resources } = await postern.must('GET', '/resources');
    await postern.close();
    return resources.map((each) => each.id).sort();
  }

  await addResource(sqlite, 'a');
  assertFails(
    await onData(postgres, 'serve --port 0'),
    /is empty, and this folder's data is in .*postern\.db.*postern restore/,
  );
  await mustOnData(sqlite, `backup ${file}`);
  await mustOnData(postgres, `restore ${file}`);
  // A restore may be a drill, so only a start on PostgreSQL counts as the move.
  await mustOnData(sqlite, `backup ${file}`);
  assert.deepEqual(await addResource(postgres, 'b'), ['a', 'b']);

  const hasMoved = /last ran on postgres:\/\/127\.0\.0\.1.*set POSTERN_DATABASE_URL/;
  for (const words of ['serve --port 0', `backup ${file}`, 'credentials recover'])
    assertFails(await onData(sqlite, words), hasMoved);
  assertFails(await onData(sqlite, `restore ${file}`), /from before the move to PostgreSQL/);
  const another = { ...postgres, POSTERN_DATABASE_URL: await cluster.createDatabase() };
  assertFails(await onData(another, 'serve --port 0'), /is empty, and this folder's data is in postgres:/);
  rmSync(join(sqlite.POSTERN_DATA_DIR, 'postern.db'));
  assertFails(await onData(sqlite, 'serve --port 0'), hasMoved);

  await mustOnData(postgres, `backup ${file}`);
  await mustOnData(sqlite, `restore ${file}`);
  assert.deepEqual(await addResource(sqlite, 'c'), ['a', 'b', 'c']);
  assertFails(await onData(postgres, 'serve --port 0'), /was moved from postgres:.* to SQLite; unset/);

  // And once more, into the same database made anew.
  const { username } = new URL(postgres.POSTERN_DATABASE_URL);
  await dropDatabase(cluster.url, postgres.POSTERN_DATABASE_URL);
  await query(cluster.url, `create database ${username} owner ${username}`);
  await mustOnData(sqlite, `backup ${file}`);
  await mustOnData(postgres, `restore ${file}`);
  assert.deepEqual(await addResource(postgres, 'd'), ['a', 'b', 'c', 'd']);
});
