import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { gunzipSync, gzipSync } from 'node:zlib';
import { writeBackup } from '../../../dist/src/platform/database/backup/file.js';
import { sweep } from '../../../dist/src/platform/database/sweep.js';
import { readSettings } from '../../../dist/src/server/settings.js';
import { backUp, restore } from '../../../dist/src/server/storage/backups.js';
import { assertFails, mustOnData, onData, PUBLIC_URL } from '../../support/deployment.js';
import { TestClient } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { assertWhole, populate } from '../../support/populated.js';
import { MASTER_KEY, mockClock, newDatabaseEnv, scratchFolder, TestPostern } from '../../support/postern.js';

const ENV = { POSTERN_URL: PUBLIC_URL, POSTERN_MASTER_KEY: MASTER_KEY };
const quiet = () => undefined;
const newFile = () => join(scratchFolder(), 'postern.backup');
const emptyData = async () => ({ ...ENV, POSTERN_DATA_DIR: scratchFolder(), ...(await newDatabaseEnv()) });
const restoreInto = (data, file) => restore(readSettings(data), file, () => quiet);

async function started(t, env = ENV) {
  const postern = await TestPostern.start(env);
  t.after(() => postern.close());
  return postern;
}

async function backupOf(postern) {
  const file = newFile();
  await backUp(readSettings(postern.dataEnv), file, quiet);
  return file;
}

test('a backup that is taken while serving restores everything, with progress and a warning', async (t) => {
  const postern = await started(t);
  const held = await populate(t, postern);
  const [file, data] = [newFile(), await emptyData()];
  assert.match((await mustOnData(postern.dataEnv, `backup ${file}`)).stdout, /^Copied \d+ rows.*\n.*master key/);
  assert.equal(statSync(file).mode & 0o777, 0o600);
  const text = gunzipSync(readFileSync(file)).toString();
  for (const secret of [MASTER_KEY, held.machine.credential.client_secret, 'upstream-key', 'refresh-token-0'])
    assert.ok(!text.includes(secret), secret);

  const { stderr } = await mustOnData(data, `restore ${file}`);
  assert.match(stderr, /Checking: 100%.*Loading: \d\d% .*Loading: 100%.*Warning: .*revoked.*work again/s);
  const restored = await started(t, data);
  await assertWhole(t, restored, held);
  assert.equal((await restored.events({ type: 'backup.restore' })).length, 1);
});

test('a backup shows one moment, though writes go on while it is taken', async (t) => {
  const postern = await started(t);
  const client = await TestClient.register(postern, await postern.resource());
  await client.signIn();
  const filler = Array.from({ length: 3000 }, (_, index) => ({ name: `${index}`, value: crypto.randomUUID() }));
  await postern.db.insertInto('facts').values(filler).execute();

  // Nobody reads the stream yet, so the copy stops in its first table.
  const stream = new PassThrough({ highWaterMark: 1 });
  let copying;
  await new Promise((begun) => {
    copying = backUp(readSettings(postern.dataEnv), stream, begun);
  });
  await client.signIn({ sub: 'latecomer', email: 'late@example.com' });
  const [file, data] = [newFile(), await emptyData()];
  writeFileSync(file, await buffer(stream));
  await copying;

  await restoreInto(data, file);
  const restored = await started(t, data);
  assert.deepEqual(await Promise.all(['users', 'consents', 'grants'].map((table) => restored.count(table))), [1, 1, 1]);
});

test('a grant in an old backup works with the refresh token that it has rotated to since, and a deleted secret is back', async (t) => {
  const advance = mockClock(t);
  const postern = await started(t);
  const client = await TestClient.register(postern, await postern.resource({ refresh_token_expiry: 86_400 }));
  let [{ refresh_token }, idle] = [await client.signIn(), await client.signIn()];
  const credential = await postern.credential('postern:read');
  advance(40_000);
  const late = client.flow();
  const code = await late.code();
  const file = await backupOf(postern);
  let { refresh_token: lateToken } = (await late.redeem(code)).body;
  await postern.must('DELETE', `/credentials/${credential.client_id}`);
  for (let round = 0; round < 6; round++) {
    advance(43_200);
    ({ refresh_token } = (await client.refresh(refresh_token)).body);
    lateToken = (await client.refresh(lateToken)).body.refresh_token;
  }

  const data = await emptyData();
  await restoreInto(data, file);
  client.postern = await started(t, data);
  advance(80_000);
  await sweep(client.postern.server.cache);
  assert.equal((await client.refresh(lateToken)).status, 200);
  const { body } = await client.refresh(refresh_token);
  assert.equal((await client.refresh(body.refresh_token)).status, 200);
  assertRefused(await client.refresh(idle.refresh_token), 400, 'grant_expired');
  assert.equal((await client.postern.requestToken(credential)).status, 200);
});

test('a damaged file, a wrong key and a newer release are refused before anything is written', async (t) => {
  const good = await backupOf(await started(t));
  const [packed, data] = [readFileSync(good), await emptyData()];
  const text = gunzipSync(packed).toString();
  const lines = text.trimEnd().split('\n');
  const flipped = (at) => Buffer.from(packed.map((byte, index) => (index === at ? byte ^ 4 : byte)));
  const newer = new PassThrough();
  void writeBackup(newer, { ...JSON.parse(lines[0]), format: '9999-later' }, []);

  for (const [content, message] of [
    ['', /is empty/],
    ['SQLite format 3\0', /is not a file that `postern backup` wrote/],
    ...[1, 9, packed.length >> 1].map((less) => [packed.subarray(0, -less), /damaged/]),
    ...[20, packed.length >> 1, packed.length - 6].map((at) => [flipped(at), /damaged/]),
    [gzipSync(text.replace('Bootstrap', 'Bootstrip')), /its checksum is wrong/],
    [lines.toSpliced(2, 1).join('\n'), /its checksum is wrong/],
    [lines.slice(0, -1).join('\n'), /it is cut short/],
    [text + text, /something follows its end/],
    [text.replace('"postern_backup":1', '"postern_backup":2'), /newer release/],
    [await buffer(newer), /newer release of Postern \(9999-later\)/],
  ]) {
    const file = newFile();
    writeFileSync(file, content);
    await assert.rejects(restoreInto(data, file), message);
  }
  await assert.rejects(restoreInto(data, newFile()), /there is no file/);
  assertFails(await onData(data, `restore ${good}`, { POSTERN_MASTER_KEY: 'ab'.repeat(32) }), /wrong master key/);
  assert.deepEqual(readdirSync(data.POSTERN_DATA_DIR), []);

  writeFileSync(good, text);
  const cutOff = (step) => () => assert.notEqual(step, 'Loading');
  await assert.rejects(restore(readSettings(data), good, cutOff));
  await assert.rejects(TestPostern.start(data), /a restore into .* was cut off; run it again/);
  await restoreInto(data, good);
  await assert.rejects(restoreInto(data, good), /holds data, and a restore replaces none/);
  await started(t, data);
  await assert.rejects(restoreInto(data, good), /holds data/);
});

test('with a key file, a restore says that it needs that file', async (t) => {
  const postern = await started(t, { POSTERN_DATA_DIR: scratchFolder() });
  const [file, folder] = [await backupOf(postern), scratchFolder()];
  assertFails(await onData({}, `restore ${file} --data-dir ${folder}`), /master key is missing: restore .*master\.key/);
  copyFileSync(join(postern.dataDir, 'master.key'), join(folder, 'master.key'));
  await mustOnData({}, `restore ${file} --data-dir ${folder}`);
});

test('a backup replaces an earlier one and no other file, and makes no database', async (t) => {
  const postern = await started(t);
  const [file, settings] = [await backupOf(postern), readSettings(postern.dataEnv)];
  const before = readFileSync(file);
  await postern.resource();
  await backUp(settings, file, quiet);
  assert.ok(readFileSync(file).length > before.length);

  writeFileSync(file, 'notes');
  await assert.rejects(backUp(settings, file, quiet), /exists and is no backup/);
  assert.equal(readFileSync(file, 'utf8'), 'notes');
  await assert.rejects(backUp(settings, scratchFolder(), quiet), /is a folder/);
  await assert.rejects(
    backUp(settings, join(newFile(), 'deeper'), quiet),
    /cannot write .*deeper \(its folder does not exist\)/,
  );
  const nowhere = join(scratchFolder(), 'data');
  assertFails(await onData({}, `backup ${newFile()} --data-dir ${nowhere}`), /there is no data of Postern's/);
  assert.ok(!existsSync(nowhere));
});
