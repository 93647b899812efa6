import assert from 'node:assert/strict';
import { test } from 'node:test';
import { REMOTE } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { newKey, newMachine } from '../../support/machines.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const provisioner = await postern.tokenOf(await postern.credential('postern:clients'));
const asProvisioner = (method, route, body) => postern.api(method, route, body, provisioner);
const claim = (key) => ({ custom_claims: [{ key, value: 'x' }] });

test('a wrong field is named, on create and on update, and nothing is stored', async () => {
  const machine = await newMachine(postern);
  const before = await postern.must('GET', machine.clients);
  const reserved = [
    'iss',
    'sub',
    'aud',
    'exp',
    'scopes',
    'oid',
    'external_sub',
    'email',
    'custom_claims',
    'cnf',
    'act',
    'sid',
    'amr',
    ' sub ',
    'SUB',
    'ſcope',
  ];
  const { jwk } = await newKey();
  for (const [fields, message] of [
    ...reserved.map((key) => [claim(key), /^custom_claims\[0\]\.key must not be .* reserved/]),
    [
      {
        custom_claims: [
          { key: 'a', value: '1' },
          { key: 'a', value: '2' },
        ],
      },
      /^custom_claims\[1\]\.key repeats a$/,
    ],
    [{ custom_claims: [{ key: 'a', value: 'x'.repeat(3000) }] }, /^custom_claims.* would not fit/],
    [{ scopes: ['a b'] }, /^scopes\[0\] must be one scope/],
    [{ scopes: ['postern:admin'] }, /^scopes\[0\] must not begin/],
    [{ expiry: 0 }, /^expiry must be at least 1$/],
    [{ expiry: 30 * 86_400 + 1 }, /^expiry must be at most 2592000$/],
    [{ audiance: ['a'] }, /^audiance is not known/],
    [{ redirect_uris: [REMOTE] }, /^redirect_uris is not known/],
    [{ audience: [`${postern.url.toUpperCase()}/`] }, /^audience must not have/],
    [{ jwks: { keys: [{ ...jwk, d: 'x' }] } }, /^jwks\.keys\[0\] is a private key/],
    [{ jwks: { keys: [{ kty: 'oct', k: 'eA' }] } }, /^jwks\.keys\[0\] must be a public signing key/],
    [{ jwks: { keys: [jwk] }, jwks_uri: 'https://a.example/keys' }, /^jwks and jwks_uri/],
  ]) {
    for (const [method, route] of [
      ['POST', machine.clients],
      ['PATCH', machine.route],
    ]) {
      const { status, body } = await postern.api(method, route, { name: 'Name', ...fields });
      assert.deepEqual([status, body.code], [400, 3], JSON.stringify(fields));
      assert.match(body.message, message);
    }
  }
  assert.deepEqual(await postern.must('GET', machine.clients), before);
  assertRefused(
    await postern.api('POST', '/organizations/org_nope/clients', { name: 'N' }),
    404,
    'not_found',
    /organization .* org_nope/,
  );
});

test('the largest client that is accepted gets a token within 7 KiB', async () => {
  const machine = await newMachine(postern, { id: 'i'.repeat(128), scopes: ['a'] });
  let size = 2500;
  while ((await postern.api('PATCH', machine.route, { custom_claims: { big: 'x'.repeat(size) } })).status === 400)
    size -= 20;
  assert.ok(size > 1500);
  await postern.must('PATCH', `/organizations/${machine.organization.id}`, { external_id: 'e'.repeat(255) });
  assert.ok((await postern.tokenOf(machine)).length <= 7 * 1024);
});

test('organizations are created, found, changed and deleted, and no two share an external id', async () => {
  const input = { display_name: '株式会社 Ñ', external_id: 'ext-1', metadata: { plan: 'pro' } };
  const { organization } = (await asProvisioner('POST', '/organizations', input)).body;
  const route = `/organizations/${organization.id}`;
  assert.deepEqual((await asProvisioner('GET', '/organizations?external_id=ext-1')).body.organizations, [
    { ...organization, ...input },
  ]);
  assertRefused(await asProvisioner('POST', '/organizations', input), 409, 'conflict', /external_id ext-1/);

  const changed = (
    await asProvisioner('PATCH', `/organizations/%20${organization.id}%20`, { external_id: null, metadata: { a: 1 } })
  ).body;
  assert.deepEqual(
    [changed.organization.display_name, changed.organization.external_id, changed.organization.metadata],
    [input.display_name, undefined, { a: '1' }],
  );
  assert.equal((await asProvisioner('DELETE', route)).status, 200);
  assertRefused(await asProvisioner('GET', route), 404, 'not_found');
});

test("a client, and a secret, are not found under another's path", async () => {
  const [machine, other] = [await newMachine(postern), await newMachine(postern)];
  const { secret } = await postern.must('POST', `${machine.route}/secrets`);
  for (const id of [machine.client_id, 'admin', (await newClient()).id]) {
    for (const [method, suffix] of [
      ['GET', ''],
      ['PATCH', ''],
      ['DELETE', ''],
      ['POST', '/secrets'],
    ]) {
      assertRefused(await postern.api(method, `${other.clients}/${id}${suffix}`), 404, 'not_found');
    }
  }
  assertRefused(await postern.api('DELETE', `${other.route}/secrets/${secret.id}`), 404, 'not_found');
});

test("no machine client's token opens the API", async () => {
  const resource = await postern.resource({ resource_uri: postern.url, token_issuer: 'root' });
  for (const machine of [
    await newMachine(postern, {}, resource),
    await newMachine(postern, { custom_claims: { kind: 'credential' } }),
  ]) {
    assertRefused(
      await postern.api('GET', '/resources', undefined, await postern.tokenOf(machine)),
      401,
      'invalid_token',
    );
  }
});

test("postern:clients reaches only organizations' clients, and chooses no id or secret", async () => {
  const machine = await newMachine(postern);
  const resource = await postern.resource();
  const agent = await newMachine(postern, {}, resource);
  const listed = (await asProvisioner('GET', '/clients?page_size=100')).body.clients;
  assert.deepEqual([...new Set(listed.map(({ kind }) => kind))], ['organization']);
  for (const id of [agent.client_id, 'admin'])
    assertRefused(await asProvisioner('POST', `/clients/${id}/secrets`), 404, 'not_found');

  const secret = { plain_secret: 's'.repeat(32) };
  for (const [route, body] of [
    [agent.clients, { name: 'N' }],
    ['/credentials/admin/secrets', {}],
    [machine.clients, { name: 'N', id: 'chosen' }],
    [machine.clients, { name: 'N', client_id: 'chosen' }],
    [machine.clients, { name: 'N', ...secret }],
    [`${machine.route}/secrets`, secret],
    ['/organizations', { display_name: 'N', id: 'chosen' }],
  ]) {
    assertRefused(await asProvisioner('POST', route, body), 403, 'insufficient_scope');
  }
  assert.equal((await asProvisioner('POST', machine.clients, { name: 'N', audience: ['api'] })).status, 201);
});

test("only an admin gives a client a resource's audience, or changes a client that has one", async () => {
  const { id, resource_uri } = await postern.resource({ resource_aliases: ['https://alias.example'] });
  const machine = await newMachine(postern);
  for (const entry of [id, resource_uri, `${resource_uri}/`, 'https://ALIAS.example']) {
    assertRefused(
      await asProvisioner('POST', machine.clients, { name: 'N', audience: ['api', entry] }),
      403,
      'insufficient_scope',
      /^audience/,
    );
    assertRefused(await asProvisioner('PATCH', machine.route, { audience: [entry] }), 403, 'insufficient_scope');
  }
  await postern.must('PATCH', machine.route, { audience: [resource_uri] });
  assert.deepEqual((await machine.claims()).aud, [resource_uri]);
  assertRefused(await asProvisioner('POST', `${machine.route}/secrets`), 403, 'insufficient_scope');
  assertRefused(await asProvisioner('PATCH', machine.route, { scopes: ['todo:write'] }), 403, 'insufficient_scope');
});

test('an audience that was claimed before its resource existed gives no token until an admin confirms it', async () => {
  const machine = await newMachine(postern);
  const audience = ['https://future.example/mcp'];
  await postern.must('PATCH', machine.route, { audience });
  await asProvisioner('PATCH', machine.route, { scopes: ['todo:write'] });
  const early = await postern.tokenOf(machine);
  const resource = await postern.resource({ resource_uri: audience[0] });
  await postern.must('PATCH', machine.route, { name: 'Renaming confirms nothing' });
  assertRefused(await postern.requestToken(machine), 401, 'audience_not_allowed');
  assert.equal((await postern.introspect(early)).active, false);
  await postern.must('PATCH', machine.route, { audience });
  await postern.tokenOf(machine);
  await postern.must('PATCH', `/resources/${resource.id}`, { disabled: true });
  assertRefused(await postern.requestToken(machine), 401, 'resource_disabled');
});

test("an audience that later becomes a gateway's upstream gives no token until it is taken out", async () => {
  const upstream_url = 'http://localhost:9/future-upstream';
  const machine = await newMachine(postern, { audience: [upstream_url] });
  const early = await postern.tokenOf(machine);
  await postern.resource({ resource_uri: undefined, gateway: { slug: 'future', upstream_url } });
  assertRefused(await postern.requestToken(machine), 401, 'audience_not_allowed', /gateway's upstream/);
  assert.equal((await postern.introspect(early)).active, false);
  await postern.must('PATCH', machine.route, { audience: ['https://elsewhere.example'] });
  assert.equal((await postern.requestToken(machine)).status, 200);
});

test("a scope's name that a resource and an organization's client share is warned of, either way round", async () => {
  const machine = await newMachine(postern, { scopes: ['shared:one'] });
  assert.equal(machine.warnings, undefined);
  const { resource, warnings } = await postern.must('POST', '/resources', { name: 'R', scopes: ['shared:one'] });
  assert.match(warnings[0], new RegExp(`${machine.client_id} has the scope shared:one`));
  assert.match((await newMachine(postern, { scopes: ['shared:one'] })).warnings[0], new RegExp(resource.id));
  assert.equal((await postern.must('PATCH', machine.route, { scopes: ['own'] })).warnings, undefined);
});

test('a token that has outgrown 7 KiB since its client was saved is not issued', async () => {
  const resource = await postern.resource();
  const machine = await newMachine(postern, { custom_claims: { big: 'x'.repeat(1800) } }, resource);
  await postern.must('PATCH', `/resources/${resource.id}`, {
    resource_uri: `https://long.example/${'p'.repeat(1900)}`,
  });
  assertRefused(await postern.requestToken(machine), 400, 'claims_too_large');
});
