// Runs every method that Postern serves through Scalekit's unmodified SDK. It is a program of its own,
// since a process takes the certificates that it trusts at start.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { ScalekitClient } from '@scalekit-sdk/node';
import { TestClient } from '../../support/flow.js';
import { ADMIN, TestPostern } from '../../support/postern.js';

const postern = await TestPostern.start(JSON.parse(process.argv[2]));
const scalekit = new ScalekitClient(postern.url, ADMIN.client_id, ADMIN.client_secret);
const { organization: organizations, m2m } = scalekit;

const { organization } = await organizations.createOrganization('株式会社 Acme', {
  externalId: 'acme',
  slug: 'ignored',
});
const { id } = organization;
assert.ok(Math.abs(Number(organization.createTime.seconds) - Date.now() / 1000) < 60);
assert.equal((await organizations.getOrganization(id)).organization.displayName, '株式会社 Acme');
assert.equal((await organizations.getOrganizationByExternalId('acme')).organization.id, id);
await organizations.updateOrganization(id, { metadata: { plan: 'pro' } });
const renamed = (await organizations.updateOrganizationByExternalId('acme', { displayName: 'Acme' })).organization;
assert.deepEqual([renamed.displayName, renamed.externalId, renamed.metadata], ['Acme', 'acme', { plan: 'pro' }]);

for (const name of ['Second', 'Third']) await organizations.createOrganization(name);
const first = await organizations.listOrganization({ pageSize: 2 });
const last = await organizations.listOrganization({ pageSize: 2, pageToken: first.nextPageToken });
assert.deepEqual(
  [first.organizations.length, first.totalSize, first.prevPageToken, last.organizations.length, last.nextPageToken],
  [2, 3, '', 1, ''],
);
assert.deepEqual(await organizations.listOrganization({ pageSize: 2, pageToken: last.prevPageToken }), first);
assert.equal((await organizations.listOrganization({ externalId: 'acme' })).totalSize, 1);

const fields = {
  name: 'Deployer',
  description: 'CI',
  scopes: ['deploy'],
  audience: ['api.example.com'],
  customClaims: { env: 'prod' },
};
const { client, plainSecret } = await m2m.createOrganizationClient(id, fields);
const { clientId } = client;
assert.deepEqual(
  [client.organizationId, client.expiry, client.secrets[0].secretSuffix],
  [id, 3600n, plainSecret.slice(-4)],
);
assert.deepEqual((await m2m.getOrganizationClient(id, clientId)).client, client);
assert.deepEqual((await m2m.listOrganizationClients(id)).clients, [client]);
const updated = (await m2m.updateOrganizationClient(id, clientId, { scopes: ['deploy', 'read'] })).client;
assert.deepEqual(
  [updated.name, updated.scopes, updated.customClaims[0].value],
  ['Deployer', ['deploy', 'read'], 'prod'],
);

const added = await m2m.addOrganizationClientSecret(id, clientId);
await m2m.removeOrganizationClientSecret(id, clientId, client.secrets[0].id);
assert.equal((await postern.requestToken({ client_id: clientId, client_secret: plainSecret })).status, 401);
const token = await postern.tokenOf({ client_id: clientId, client_secret: added.plainSecret });
assert.equal(
  (await scalekit.validateToken(token, { audience: ['api.example.com'], requiredScopes: ['read'] })).env,
  'prod',
);
await m2m.deleteOrganizationClient(id, clientId);
assert.equal((await postern.introspect(token)).active, false);

const app = await TestClient.register(postern, await postern.resource({}, { require_verifier: true }));
async function logIn(user) {
  const flow = app.flow();
  await flow.begin();
  const verifier = randomUUID();
  const answer = await scalekit.auth.updateLoginUserDetails(app.resource.connection.id, flow.loginRequestId, {
    ...user,
    customAttributes: { ...user.customAttributes, postern_verifier: verifier },
  });
  assert.match(answer.authRequestId, /^flw_/);
  assert.equal((await flow.agent.visit(flow.stateOnlyUrl)).reason, 'invalid_verifier');
  flow.page = await flow.agent.visit(`${flow.stateOnlyUrl}&verifier=${verifier}`);
  return flow;
}
const user = {
  sub: '42',
  email: 'a@example.com',
  emailVerified: true,
  roles: ['admin'],
  customAttributes: { seats: [1] },
};
const flow = await logIn({ ...user, organizationExternalId: 'acme' });
const { body } = await flow.redeem((await flow.decide()).location.searchParams.get('code'));
const claims = await scalekit.validateToken(body.access_token, { audience: [app.resource.resource_uri] });
assert.deepEqual(
  [claims.sub, claims.email_verified, claims.roles, claims.custom_claims, claims.oid],
  ['42', true, ['admin'], { seats: [1] }, id],
);
assert.equal((await logIn({ loginFailed: true })).page.location.searchParams.get('error'), 'access_denied');

await organizations.deleteOrganization(id);
await assert.rejects(organizations.getOrganization(id), /no organization/);
await postern.close();
console.log(`toured ${postern.url}`);
