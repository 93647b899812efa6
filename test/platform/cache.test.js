import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { findClient } from '../../dist/src/modules/clients/clients.js';
import { DatabaseUnavailable } from '../../dist/src/platform/database/errors.js';
import { LOOPBACK, manage, REMOTE, TestClient } from '../support/flow.js';
import { newGateway } from '../support/gateway.js';
import { assertRefused, send } from '../support/http.js';
import { newMachine } from '../support/machines.js';
import { aroundQueries } from '../support/races.js';
import { sharedServer } from '../support/suite.js';

const { postern, newClient } = await sharedServer({ POSTERN_RATE_LIMITS: 'off' });
/** The promise: a change takes effect on other nodes within this time. */
const TWO_SECONDS = 2000;

/** The tables that a request reads or writes. Events and background jobs are left out. */
async function tablesUsedBy(t, request) {
  await postern.server.cache.confirm().then(() => postern.server.cache.confirm());
  await request();
  const queries = [];
  aroundQueries(t, postern, (sql) => void queries.push(sql));
  await request();
  t.mock.restoreAll();
  const tables = queries.map((sql) => /(?:from|into|update) "?(\w+)/.exec(sql)?.[1]);
  return tables.filter(
    (table) => !['facts', 'events', 'tool_calls', 'hourly_counts', 'downstream_grants'].includes(table),
  );
}

test('a machine token needs no query, a tool call one, and a refresh two', async (t) => {
  const machine = await newMachine(postern, { audience: ['api.example'] });
  assert.deepEqual(await tablesUsedBy(t, () => postern.tokenOf(machine)), []);

  const { client, post } = await newGateway(t, postern);
  let tokens = await client.signIn({ sub: 'ada', email: 'ada@example.com', organization_external_id: 'acme' });
  assert.deepEqual(await tablesUsedBy(t, async () => assert.equal((await post(tokens)).status, 200)), ['grants']);
  async function refresh() {
    tokens = (await client.refresh(tokens.refresh_token)).body;
  }
  assert.deepEqual(await tablesUsedBy(t, refresh), ['grants', 'grants']);
});

test('each change takes effect at once on its own node, and within two seconds on another', async (t) => {
  const other = await postern.secondNode(t);
  const [resource, inOrganization, withTwoSecrets] = [
    await postern.resource(),
    await newMachine(postern),
    await newMachine(postern),
  ];
  const [plain, ofResource] = [await newMachine(postern), await newMachine(postern, {}, resource)];
  await postern.must('POST', `${withTwoSecrets.route}/secrets`);
  const [moving, leaving, viaConnection] = [await newClient(), await newClient(), await newClient()];
  const at = (node, client) => TestClient.known(node, client.resource, client.registration);
  const refreshing = async (client) => {
    const { refresh_token } = await client.signIn();
    return (node) => at(node, client).refresh(refresh_token);
  };
  const asMachine = (machine) => (node) => node.requestToken(machine);
  const disable = (route) => () => postern.must('PATCH', route, { disabled: true });
  const cases = [
    [asMachine(plain), disable(plain.route), 'invalid_client'],
    [asMachine(ofResource), disable(`/resources/${resource.id}`), 'resource_disabled'],
    [asMachine(inOrganization), disable(`/organizations/${inOrganization.organization.id}`), 'organization_disabled'],
    [
      asMachine(withTwoSecrets),
      () => postern.must('DELETE', `${withTwoSecrets.route}/secrets/${withTwoSecrets.client.secrets[0].id}`),
      'invalid_client',
    ],
    [
      await refreshing(viaConnection),
      disable(`/connections/${viaConnection.resource.connection.id}`),
      'connection_disabled',
    ],
  ];
  // These two are changes by clients themselves, with no management event.
  const ownCases = [
    [await refreshing(leaving), () => manage(leaving.registration, 'DELETE'), 'invalid_client'],
    [
      (node) => at(node, moving).flow({ redirect_uri: LOOPBACK }).begin(),
      () => manage(moving.registration, 'PUT', { client_id: moving.id, redirect_uris: [REMOTE] }),
      'redirect_uri_mismatch',
    ],
  ];

  for (const group of [cases, ownCases]) {
    for (const [request] of group) assert.equal((await request(other)).reason, undefined);
    for (const [request, change, reason] of group) {
      assert.equal((await request(postern)).reason, undefined);
      await change();
      assert.equal((await request(postern)).reason, reason);
    }
    await setTimeout(TWO_SECONDS);
    for (const [request, , reason] of group) assert.equal((await request(other)).reason, reason);
  }
});

test('a new resource, client or secret works on another node at once, though that node has just missed it', async (t) => {
  const other = await postern.secondNode(t);
  const metadata = () => send(`${other.localUrl}/resources/later/.well-known/openid-configuration`);
  assertRefused(await metadata(), 404, 'unknown_resource');
  await postern.resource({ id: 'later' });
  assert.equal((await metadata()).status, 200);

  assertRefused(await other.requestToken({ client_id: 'later', client_secret: 'none' }), 401, 'invalid_client');
  const machine = await newMachine(postern, { id: 'later' });
  await other.tokenOf(machine);
  const { plain_secret } = await postern.must('POST', `${machine.route}/secrets`);
  await other.tokenOf({ ...machine, client_secret: plain_secret });

  await postern.must('DELETE', machine.route);
  const successor = await newMachine(postern, { id: 'later', scopes: ['new'] });
  assert.equal((await postern.introspect(await other.tokenOf(successor))).scope, 'new');
});

test('a read that a change overtakes is not cached', async () => {
  const { cache } = postern.server;
  const { client_id, route } = await newMachine(postern);
  let change = () => postern.must('PATCH', route, { disabled: true });
  // HTTP cannot hold a request between a query and its result.
  async function overtaken(db, id) {
    const client = await findClient(db, id);
    await change();
    return client;
  }
  assert.equal((await cache.get(overtaken, client_id)).disabled, false);
  change = () => undefined;
  assert.equal((await cache.get(overtaken, client_id)).disabled, true);
});

test('a node that cannot check for changes answers 503, and then catches up', async (t) => {
  const [other, machine, disabled] = [
    await postern.secondNode(t),
    await newMachine(postern),
    await newMachine(postern),
  ];
  for (const each of [machine, disabled]) await other.tokenOf(each);
  let isAway = true;
  aroundQueries(t, other, (sql) => {
    if (isAway && sql.includes('from "facts"')) throw new DatabaseUnavailable('away');
  });
  await postern.must('PATCH', disabled.route, { disabled: true });
  await setTimeout(TWO_SECONDS);
  for (const each of [machine, disabled]) assertRefused(await other.requestToken(each), 503, 'database_unavailable');
  isAway = false;
  assertRefused(await other.requestToken(disabled), 401, 'invalid_client');
  await other.tokenOf(machine);
});

test('lookups that share a query each get their own row, and one bad id fails no other', async () => {
  const machines = [await newMachine(postern), await newMachine(postern)];
  const ids = [machines[0].client_id, 'unknown', 'a\0b', '"},{', machines[1].client_id, machines[0].client_id];
  const found = await Promise.all(ids.map((id) => findClient(postern.db, id)));
  assert.deepEqual(
    found.map((client) => client?.id),
    ids.map((id) => (id.startsWith('m2m') ? id : undefined)),
  );
});

test('a new client gets a scope that its resource was given a moment before, also on another node', async (t) => {
  const [other, resource] = [await postern.secondNode(t), await postern.resource()];
  const earlier = await newMachine(postern, {}, resource);
  for (const scope of ['first', 'second', 'third']) {
    for (const _ of [1, 2]) await other.tokenOf(earlier);
    await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['todo:read', scope] });
    const machine = await newMachine(postern, { scopes: ['todo:read', scope] }, resource);
    assert.equal((await other.requestToken(machine)).body.scope, `todo:read ${scope}`);
  }
});
