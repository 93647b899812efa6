import assert from 'node:assert/strict';
import { test } from 'node:test';
import { now, object, serverAfterUpgrade } from '../../support/old-rows.js';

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
  const postern = await serverAfterUpgrade(t, '0005-tool-calls', ROWS);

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
