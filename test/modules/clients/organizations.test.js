import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ScalekitClient } from '@scalekit-sdk/node';
import { USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { unique } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const credential = await postern.credential('postern:clients');
const token = await postern.tokenOf(credential);
const asProvisioner = (method, route, body) => postern.api(method, route, body, token);
const resource = await postern.resource();
const routeOf = ({ organization }) => `/organizations/${organization.id}`;

test("postern:clients cannot move the external_id of an organization that has a connection or a resource's audience", async () => {
  const connected = await newMachine(postern);
  await postern.must('POST', '/connections', {
    type: 'password',
    name: 'P',
    organization_id: connected.organization.id,
  });
  for (const [machine, cause] of [
    [connected, /has a connection/],
    [await newMachine(postern, { audience: [resource.id] }), /has a client with the resource/],
    [await newMachine(postern, { audience: ['other', `${resource.resource_uri}/`] }), /has a client with the resource/],
  ]) {
    const [route, { external_id }] = [routeOf(machine), machine.organization];
    for (const other of [unique('other'), null, ''])
      assertRefused(await asProvisioner('PATCH', route, { external_id: other }), 403, 'insufficient_scope', cause);
    assertRefused(await asProvisioner('DELETE', route), 403, 'insufficient_scope', cause);
    assert.equal((await asProvisioner('PATCH', route, { external_id, display_name: 'Renamed' })).status, 200);
    assert.equal((await machine.claims()).external_oid, external_id);

    await postern.must('PATCH', route, { external_id: null });
    assertRefused(await asProvisioner('PATCH', route, { external_id }), 403, 'insufficient_scope', cause);
    await postern.must('DELETE', route);
  }
});

test("postern:clients cannot give an organization that has users another customer's external_id", async () => {
  const external_id = unique('workspace');
  await (await newClient()).signIn({ ...USER, organization_external_id: external_id });
  const [{ id }] = (await postern.must('GET', `/organizations?external_id=${external_id}`)).organizations;
  const answer = await asProvisioner('PATCH', `/organizations/${id}`, { external_id: unique('other') });
  assertRefused(answer, 403, 'insufficient_scope', /users have signed in/);
});

test('postern:clients cannot delete a client that it may not change, nor one of its secrets', async () => {
  const machine = await newMachine(postern, { audience: [resource.id] });
  await postern.must('POST', `${machine.route}/secrets`);
  for (const route of [machine.route, `/clients/${machine.client_id}`])
    for (const tail of ['', `/secrets/${machine.client.secrets[0].id}`])
      assertRefused(await asProvisioner('DELETE', route + tail), 403, 'insufficient_scope', /names the resource/);
  assert.ok(await machine.claims());

  const { client } = (await asProvisioner('POST', machine.clients, { name: 'Its own' })).body;
  assert.equal((await asProvisioner('DELETE', `/clients/${client.client_id}`)).status, 200);
});

test('the same holds over gRPC', async () => {
  const { m2m, organization } = new ScalekitClient(postern.url, credential.client_id, credential.client_secret);
  const machine = await newMachine(postern, { audience: [resource.id] });
  const { id, external_id } = machine.organization;
  const { secret } = await postern.must('POST', `${machine.route}/secrets`);
  for (const call of [
    () => organization.updateOrganization(id, { externalId: 'other' }),
    () => organization.updateOrganizationByExternalId(external_id, { externalId: 'other' }),
    () => organization.deleteOrganization(id),
    () => m2m.deleteOrganizationClient(id, machine.client_id),
    () => m2m.removeOrganizationClientSecret(id, machine.client_id, secret.id),
  ])
    await assert.rejects(call, { grpcStatus: 7 });
  await organization.updateOrganization(id, { externalId: external_id, displayName: 'Renamed' });
});

test('postern:clients still changes and deletes any other organization', async () => {
  const machine = await newMachine(postern, { audience: ['api.example.com'] });
  assert.equal((await asProvisioner('PATCH', routeOf(machine), { external_id: 'moved' })).status, 200);
  assert.equal((await machine.claims()).external_oid, 'moved');
  assert.equal((await asProvisioner('DELETE', routeOf(machine))).status, 200);
});
