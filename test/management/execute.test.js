import assert from 'node:assert/strict';
import { test } from 'node:test';
import { GRANT_TYPES } from '../../dist/src/auth/oauth/grant-types.js';
import { STEP_EVENTS } from '../../dist/src/core/event-types.js';
import * as modules from '../../dist/src/modules/index.js';
import { registry } from '../../dist/src/modules/registry.js';
import { ACME, CONFIG, newServer } from '../support/config.js';
import { TestClient, USER } from '../support/flow.js';
import { assertRefused } from '../support/http.js';
import { newMachine } from '../support/machines.js';
import { read } from '../support/manual.js';
import { holdBefore } from '../support/races.js';

test('a change whose event cannot be stored is not stored either', async (t) => {
  const postern = await newServer(t);
  await postern.apply(CONFIG);
  const state = async () =>
    Promise.all(
      ['/config', '/credentials?count_up_to=9', '/keys', '/branding'].map(async (route) =>
        JSON.stringify(await postern.must('GET', route), (key, value) =>
          key === 'last_used_time' ? undefined : value,
        ),
      ),
    );
  const before = await state();

  await postern.db.schema.alterTable('events').renameTo('away').execute();
  for (const call of [
    ['POST', '/credentials', { name: 'Admin', scopes: ['postern:admin'] }],
    ['PATCH', '/resources/todo', { name: 'Renamed' }],
    ['DELETE', '/organizations/acme'],
    ['POST', '/keys:rotate'],
    ['PATCH', '/branding', { name: 'Renamed' }],
    ['POST', '/config:apply', { config: { organizations: [{ ...ACME, display_name: 'Renamed' }] } }],
  ])
    assertRefused(await postern.api(...call), 500, 'internal_error');
  await postern.db.schema.alterTable('away').renameTo('events').execute();
  postern.logs.length = 0;
  assert.deepEqual(await state(), before);
});

test('an actor runs only the operations that their permissions name', async (t) => {
  const { execute } = (await newServer(t)).server.management;
  for (const operation of registry.operations) {
    await assert.rejects(execute({ permissions: [] }, operation), { reason: 'insufficient_scope' }, operation.name);
    if (operation.kind === 'read') continue;
    await assert.rejects(
      execute({ permissions: ['*:read'] }, operation),
      { reason: 'insufficient_scope' },
      operation.name,
    );
  }
});

test('an actor who is confined to an organization can neither see nor change anything of another', async (t) => {
  const postern = await newServer(t);
  const [own, other] = [await newMachine(postern), await newMachine(postern)];
  const organization_id = other.organization.id;
  const resource = await postern.resource({}, { organization_id });
  const { domain } = await postern.must('POST', `/organizations/${organization_id}/domains`, {
    domain: 'other.example',
  });
  const [event] = await postern.events({ organization_id });
  const params = {
    organization_id,
    client_id: other.client_id,
    secret_id: other.client.secrets[0].id,
    connection_id: resource.connection.id,
    resource_id: resource.id,
    domain_id: domain.id,
    event_id: event.id,
    consent_id: 'none',
  };
  const actor = { id: 'confined', permissions: ['*'], organizationId: own.organization.id };
  const { execute } = postern.server.management;
  const before = await postern.exported();

  // Also with the actor's own organization in the path, and another's object under it.
  for (const ids of [params, { ...params, organization_id: actor.organizationId }]) {
    for (const operation of registry.operations.filter(
      ({ name }) => ids === params || !/^(create\w+|\w+Organization)$/.test(name) || name.endsWith('Secret'),
    )) {
      const body = operation.name.startsWith('name') ? { ids: Object.values(params) } : {};
      const answer = await execute(actor, operation, { params: ids, body }).catch((failure) => {
        assert.match(
          failure.reason,
          /^(not_found|insufficient_scope|invalid_argument)$/,
          `${operation.name}: ${failure.stack}`,
        );
      });
      if (operation.kind !== 'read') assert.equal(answer, undefined, operation.name);
      const shown = JSON.stringify(answer instanceof Map ? [...answer] : (answer ?? {}));
      for (const id of Object.values(params).slice(0, -1))
        assert.ok(!shown.includes(id), `${operation.name} shows ${id}`);
    }
  }
  assert.deepEqual(await postern.exported(), before);

  const bridge = { type: 'bridge', name: 'Theirs', login_url: 'https://a.example/' };
  for (const body of [
    bridge,
    { ...bridge, organization_id },
    { ...bridge, organization_id: actor.organizationId, default: true },
  ])
    await assert.rejects(execute(actor, modules.connections.create, { body }), { reason: 'insufficient_scope' });
  const { clients } = await execute(actor, modules.clients.list);
  assert.deepEqual(
    clients.map(({ id }) => id),
    [own.client_id],
  );
  const { client } = await execute(actor, modules.clients.update, {
    params: { client_id: own.client_id },
    body: { name: 'Ours' },
  });
  assert.equal(client.name, 'Ours');
});

test('a refusal has the path of each wrong field', async (t) => {
  const postern = await newServer(t);
  const { body } = await postern.api('POST', '/resources', {
    scopes: ['a', 'b c'],
    gateway: { upstream_url: 'http://localhost:1/', timeout: 0 },
  });
  assert.deepEqual(
    body.issues.map(({ path }) => path),
    [['name'], ['scopes', 1, 'name'], ['gateway', 'timeout']],
  );
  assert.equal(body.issues[2].message, 'gateway.timeout must be at least 1');
});

test('the manual explains each declared type of event', () => {
  const changes = registry.operations.filter(({ kind, name }) => kind === 'change' && name !== 'applyConfig');
  const types = [...STEP_EVENTS, ...[...changes, ...GRANT_TYPES.values()].map(({ event }) => event)].filter(
    (type) => !/\.(create|update|delete)$/.test(type),
  );
  assert.deepEqual(
    types.filter((type) => !read('docs/activity.md').includes(`\`${type}\``)),
    [],
  );
});

test('of two files that are applied together, one wins whole', async (t) => {
  const postern = await newServer(t);
  const file = (first, second) => ({
    organizations: [
      { id: 'a', display_name: first },
      { id: 'b', display_name: second },
    ],
  });
  await postern.apply(file('Old', 'Old'));
  // Each file changes one organization, and expects the other as it was.
  const finish = await holdBefore(t, postern, /^select count\(\*\) as "total" from "clients"/, () =>
    postern.apply(file('First', 'Old')),
  );
  await postern.apply(file('Old', 'Second'));
  await finish();
  assert.deepEqual((await postern.exported()).organizations, file('First', 'Old').organizations);
});

test('an organization that a sign-in makes has its event, once', async (t) => {
  const postern = await newServer(t);
  const client = await TestClient.register(postern, await postern.resource());
  for (const sub of ['first', 'second']) await client.signIn({ ...USER, sub, organization_external_id: 'new' });
  const { organizations } = await postern.must('GET', '/organizations');
  assert.deepEqual(
    (await postern.events({ type: 'organization.create' })).map((event) => event.organization_id),
    [organizations[0].id],
  );
});
