import assert from 'node:assert/strict';
import { test } from 'node:test';
import { openDatabase } from '../../../dist/src/platform/database/database.js';
import { migrate } from '../../../dist/src/platform/database/migrate.js';
import { readSettings } from '../../../dist/src/server/settings.js';
import { MASTER_KEY, newDatabaseEnv, scratchFolder, TestPostern } from '../../support/postern.js';

const now = Date.now();
const object = (id, fields, more) => ({
  id,
  create_time: now,
  update_time: now,
  disabled: 0,
  search_key: '',
  fields: JSON.stringify(fields),
  ...more,
});
const event = (type, client_id, actor_id, create_time = now + 1) => ({
  ...{ id: `evt_${client_id}_${actor_id}`, create_time, category: 'changes', message: '', count: 1 },
  ...{ type, client_id, actor_id },
});

const ROWS = {
  operators: [object('ada', { name: 'Ada' })],
  clients: ['created', 'rotated', 'other'].map((id) => object(id, { name: id, scopes: [] }, { kind: 'credential' })),
  client_secrets: [{ id: 'sks_1', create_time: now, client_id: 'rotated', hash: 'x', suffix: 'x' }],
  events: [
    event('credential.create', 'created', 'ada'),
    event('secret.create', 'rotated', 'ada'),
    // An earlier credential had this id, and was deleted.
    event('credential.create', 'other', 'ada', now - 60_000),
  ],
};

test('stored operators become admins, and credentials get their creators from the events', async (t) => {
  const data = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_MASTER_KEY: MASTER_KEY, ...(await newDatabaseEnv()) };
  const db = await openDatabase(readSettings(data), 'alone');
  await migrate(db, Buffer.from(MASTER_KEY, 'hex'), '0005-tool-calls');
  for (const [table, rows] of Object.entries(ROWS)) await db.insertInto(table).values(rows).execute();
  await db.destroy();
  const postern = await TestPostern.start(data);
  t.after(() => postern.close());

  assert.equal((await postern.must('GET', '/operators/ada')).operator.role, 'admin');
  const { credentials } = await postern.must('GET', '/credentials?held_by=ada');
  assert.deepEqual(
    credentials.map(({ id, created_by }) => [id, created_by]),
    [
      ['created', 'ada'],
      ['rotated', undefined],
    ],
  );
});
