import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { sql } from 'kysely';
import { migrations } from '../../../dist/migrations/index.js';
import { readHeader } from '../../../dist/src/platform/database/backup/file.js';
import { openDatabase } from '../../../dist/src/platform/database/database.js';
import { migrate } from '../../../dist/src/platform/database/migrate.js';
import { TABLES } from '../../../dist/src/platform/database/schema.js';
import { readSettings } from '../../../dist/src/server/settings.js';
import { restore } from '../../../dist/src/server/storage/backups.js';
import { assertFails, onData, PUBLIC_URL } from '../../support/deployment.js';
import { assertWhole } from '../../support/populated.js';
import { MASTER_KEY, newDatabaseEnv, scratchFolder, TestPostern } from '../../support/postern.js';

const masterKey = Buffer.from(MASTER_KEY, 'hex');
const newFolder = () => ({
  POSTERN_DATA_DIR: scratchFolder(),
  POSTERN_URL: PUBLIC_URL,
  POSTERN_MASTER_KEY: MASTER_KEY,
});

async function inDatabase(data, work) {
  const db = await openDatabase(readSettings(data), 'alone');
  return work(db).finally(() => db.destroy());
}

for (const format of Object.keys(migrations)) {
  const kept = (name) => fileURLToPath(new URL(`formats/${format}/${name}`, import.meta.url));
  const unpacked = (name) => gunzipSync(readFileSync(kept(name)));

  function keptDatabase() {
    const data = newFolder();
    writeFileSync(join(data.POSTERN_DATA_DIR, 'postern.db'), unpacked('postern.db.gz'));
    return data;
  }

  async function assertOpensWhole(t, prepare) {
    const held = JSON.parse(unpacked('held.json.gz'));
    // In the first format, false was the default, and is migrated to unset.
    if (format === '0001-initial') for (const each of held.lists.connections.connections) delete each.require_verifier;
    t.mock.timers.enable({ apis: ['Date'], now: held.time + 1000 });
    const postern = await TestPostern.start(await prepare());
    t.after(() => postern.close());
    const calls = (await postern.events({ type: 'tool.call' })).map(
      ({ tool, outcome, address }) => `${tool} ${outcome} ${address}`,
    );
    assert.deepEqual(calls, format === '0001-initial' ? [] : ['any success 127.0.0.1']);
    await assertWhole(t, postern, held);
  }

  test(`${format}: a database opens whole`, (t) => assertOpensWhole(t, keptDatabase));

  test(`${format}: a backup, with rows in every table, restores whole`, async (t) => {
    const { rows } = await readHeader(kept('postern.backup'));
    assert.deepEqual(
      Object.keys(rows).filter((table) => !rows[table]),
      [],
    );
    await assertOpensWhole(t, async () => {
      const data = { ...newFolder(), ...(await newDatabaseEnv()) };
      await restore(readSettings(data), kept('postern.backup'), () => () => undefined);
      return data;
    });
  });

  test(`${format}: its migration has not been edited`, async () => {
    const schemaOf = async (db) => (await sql`select sql from sqlite_schema order by name`.execute(db)).rows;
    const made = await inDatabase(newFolder(), (db) => migrate(db, masterKey, format).then(() => schemaOf(db)));
    assert.deepEqual(made, await inDatabase(keptDatabase(), schemaOf));
  });
}

test('a backup takes every table that the migrations make', async () => {
  const tables = await inDatabase(newFolder(), (db) => migrate(db, masterKey).then(() => db.introspection.getTables()));
  assert.deepEqual(tables.map(({ name }) => name).sort(), TABLES.toSorted());
});

test('a database of a newer release is refused untouched, by the server and by each command', async () => {
  const postern = await TestPostern.start();
  await postern.db.insertInto('kysely_migration').values({ name: '9999-later', timestamp: '' }).execute();
  await postern.close();
  const { dataEnv, dataDir } = postern;
  const contents = dataEnv.POSTERN_DATABASE_URL
    ? () => inDatabase(dataEnv, (db) => Promise.all(TABLES.map((table) => db.selectFrom(table).selectAll().execute())))
    : () => readFileSync(join(dataDir, 'postern.db'));
  const before = await contents();
  for (const words of ['serve --port 0', `backup ${dataDir}/copy`, 'master-key rotate', 'credentials recover']) {
    const result = await onData(dataEnv, words, { POSTERN_NEW_MASTER_KEY: 'ab'.repeat(32) });
    assertFails(result, /written by a newer release of Postern \(9999-later\)/);
  }
  assert.deepEqual(await contents(), before);
});

test('a second server on one SQLite file is refused, and the first goes on', async (t) => {
  const data = newFolder();
  const postern = await TestPostern.start(data);
  t.after(() => postern.close());
  assertFails(await onData(data, 'serve --port 0'), /is using it; stop that first/);
  await postern.resource();
});

test('a database whose tables do not match its recorded migrations is refused at start', async () => {
  for (const [damage, cause] of [
    [(schema) => schema.dropTable('domains'), /do not match its recorded migrations .*: the table domains is missing/],
    [(schema) => schema.alterTable('events').dropColumn('changes'), /do not match .*: events\.changes is missing/],
  ]) {
    const postern = await TestPostern.start();
    await damage(postern.db.schema).execute();
    await postern.server.close();
    await assert.rejects(TestPostern.start(postern.dataEnv), cause);
  }
});
