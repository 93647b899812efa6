import assert from 'node:assert/strict';
import { test } from 'node:test';
import { USER } from '../../support/flow.js';
import { assertRefused, basic, send } from '../../support/http.js';
import { newMachine } from '../../support/machines.js';
import { mockClock } from '../../support/postern.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();
const isActive = async (token) => (await postern.introspect(token)).active;
const tokenAt = (issuer, machine, form) =>
  send(`${issuer}/oauth/token`, { form: { grant_type: 'client_credentials', ...form }, headers: basic(machine) });

test("an organization's client gets the contract's claims", async () => {
  const machine = await newMachine(postern, {
    scopes: ['deploy:read', 'deploy:write'],
    audience: ['deployment-api.example.com'],
    custom_claims: [
      { key: 'environment', value: 'a=b' },
      { key: '地域', value: '' },
    ],
    expiry: '900',
  });
  assert.match(machine.client_id, /^m2morg_\w{1,25}$/);
  const { iat, jti, ...claims } = await machine.claims();
  assert.match(jti, /^tkn_\w{1,28}$/);
  assert.deepEqual(claims, {
    iss: postern.url,
    sub: machine.client_id,
    client_id: machine.client_id,
    aud: ['deployment-api.example.com'],
    oid: machine.organization.id,
    external_oid: machine.organization.external_id,
    scope: 'deploy:read deploy:write',
    scopes: ['deploy:read', 'deploy:write'],
    nbf: iat - 30,
    exp: iat + 900,
    environment: 'a=b',
    地域: '',
    custom_claims: { environment: 'a=b', 地域: '' },
  });
});

test('without an audience it is its own, and a change shows in the next token', async () => {
  const machine = await newMachine(postern);
  const { aud, scopes, exp, iat } = await machine.claims();
  assert.deepEqual([aud, scopes, exp - iat], [[machine.client_id], [], 3600]);
  await postern.must('PATCH', machine.route, { audience: ['api'], custom_claims: { tier: 2 } });
  const changed = await machine.claims();
  assert.deepEqual([changed.aud, changed.tier], [['api'], '2']);
});

test('it gets those scopes asked for that it has, and invalid_scope only if that is none', async () => {
  const machine = await newMachine(postern, { scopes: ['a', 'b'] });
  assert.equal((await machine.claims({ scope: 'b c' })).scope, 'b');
  assertRefused(await postern.requestToken(machine, { scope: 'c' }), 400, 'invalid_scope');
  const { status, body } = await postern.requestToken({ ...machine, client_secret: 'wrong' });
  assert.deepEqual([status, body.error], [401, 'invalid_client']);
});

test("a resource's machine client gets the resource's issuer, audience and lifetime, there and at the root only", async () => {
  const [resource, other] = [await postern.resource({ access_token_expiry: 120 }), await postern.resource()];
  const machine = await newMachine(postern, { scopes: ['todo:read'] }, resource);
  assert.match(machine.client_id, /^m2m_/);
  for (const issuer of [resource.issuer, postern.url]) {
    const { body } = await tokenAt(issuer, machine, { scope: 'todo:read todo:write', resource: resource.resource_uri });
    const { iss, aud, sub, scope, oid } = await postern.introspect(body.access_token, resource.issuer);
    assert.deepEqual(
      [iss, aud, sub, scope, oid, body.expires_in],
      [resource.issuer, [resource.resource_uri, resource.id], machine.client_id, 'todo:read', undefined, 120],
    );
    assertRefused(await tokenAt(issuer, machine, { resource: other.resource_uri }), 400, 'invalid_target');
  }
  assertRefused(await tokenAt(other.issuer, machine), 401, 'invalid_client');
  assertRefused(await tokenAt(resource.issuer, await newMachine(postern)), 401, 'invalid_client');
});

test("it has the resource's default scopes unless told, and loses one that the resource drops", async () => {
  const resource = await postern.resource();
  const machine = await newMachine(postern, {}, resource);
  assert.equal((await machine.claims()).scope, 'todo:read todo:write');
  await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['todo:read', 'todo:new'] });
  assert.equal((await machine.claims()).scope, 'todo:read');
  await postern.must('PATCH', `/resources/${resource.id}`, { scopes: ['todo:new'] });
  assertRefused(await postern.requestToken(machine), 401, 'no_scope_allowed');
  await postern.must('PATCH', machine.route, { name: 'Still editable' });
  assertRefused(
    await postern.api('PATCH', machine.route, { scopes: ['other'] }),
    400,
    'invalid_argument',
    /scopes has other/,
  );
});

test('disabling or deleting a client or its owner stops it at once, and its tokens are inactive', async () => {
  for (const method of ['PATCH', 'DELETE']) {
    for (const what of ['client', 'organization', 'resource']) {
      const resource = what === 'resource' ? await postern.resource() : undefined;
      const machine = await newMachine(postern, {}, resource);
      const token = await postern.tokenOf(machine);
      assert.equal(await isActive(token), true);
      const route = what === 'client' ? machine.route : machine.clients.replace('/clients', '');
      await postern.must(method, route, method === 'PATCH' ? { disabled: true } : undefined);
      const { status, body } = await postern.requestToken(machine);
      assert.deepEqual(
        [status, body.error, await isActive(token)],
        [401, 'invalid_client', false],
        `${method} ${what}`,
      );
    }
  }
});

test("deleting an organization ends its users' grants in it", async () => {
  const client = await newClient();
  const { refresh_token, claims } = await client.signIn({ ...USER, organization_external_id: 'leaving' });
  await postern.must('DELETE', `/organizations/${claims.oid}`);
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
});

test("a machine client introspects and revokes its own tokens, and nobody else's", async () => {
  const [machine, other] = [await newMachine(postern), await newMachine(postern)];
  const token = await postern.tokenOf(machine);
  const post = (endpoint, caller) =>
    send(`${postern.url}/oauth/${endpoint}`, { form: { token }, headers: basic(caller) });
  await post('revoke', other);
  assert.deepEqual(
    [(await post('introspect', other)).body.active, (await post('introspect', machine)).body.active],
    [false, true],
  );
  await post('revoke', machine);
  assert.equal(await isActive(token), false);
});

test('five secrets work side by side, a sixth is refused, a deleted one stops at once, and the last stays', async () => {
  const machine = await newMachine(postern);
  const answers = await Promise.all(Array.from({ length: 6 }, () => postern.api('POST', `${machine.route}/secrets`)));
  assert.deepEqual(answers.map(({ status }) => status).sort(), [201, 201, 201, 201, 400, 400]);
  assert.match(answers.find(({ status }) => status === 400).body.message, /^secrets may have at most 5/);

  for (const { secret, plain_secret } of answers.filter(({ status }) => status === 201).map(({ body }) => body)) {
    assert.match(`${secret.id} ${plain_secret}`, new RegExp(`^sks_\\w+ postern_sk_\\w{39}${secret.secret_suffix}$`));
    const credential = { ...machine, client_secret: plain_secret };
    await postern.tokenOf(credential);
    await postern.must('DELETE', `${machine.route}/secrets/${secret.id}`);
    assertRefused(await postern.requestToken(credential), 401, 'invalid_client');
  }
  const last = `${machine.route}/secrets/${machine.client.secrets[0].id}`;
  assertRefused(await postern.api('DELETE', last), 400, 'invalid_argument', /last/);
  await postern.tokenOf(machine);
});

test('a secret expires when told, and its last use is written once a minute at most', async (t) => {
  const advance = mockClock(t);
  const machine = await newMachine(postern);
  advance(1);
  const expire_time = new Date(Date.now() + 100_000).toISOString();
  const { plain_secret, secret } = await postern.must('POST', `${machine.route}/secrets`, { expire_time });
  assert.deepEqual([secret.expire_time, secret.last_used_time], [expire_time, null]);
  const credential = { ...machine, client_secret: plain_secret };
  const current = async () => (await postern.must('GET', machine.route)).client.secrets[1];

  const firstUse = new Date().toISOString();
  for (const seconds of [30, 31]) {
    await postern.tokenOf(credential);
    assert.equal((await current()).last_used_time, firstUse);
    advance(seconds);
  }
  await postern.tokenOf(credential);
  assert.equal((await current()).last_used_time, new Date().toISOString());

  advance(39);
  assertRefused(await postern.requestToken(credential), 401, 'invalid_client', /expired/);
  assert.equal(JSON.parse(postern.logs.at(-1)).client_id, machine.client_id);
  assert.equal((await current()).status, 'INACTIVE');
  assertRefused(
    await postern.api('DELETE', `${machine.route}/secrets/${machine.client.secrets[0].id}`),
    400,
    'invalid_argument',
    /last/,
  );
  for (const time of ['2020-01-01', 'tomorrow', '2099-01-01T00:00:00', '2099-02-30']) {
    assertRefused(
      await postern.api('POST', `${machine.route}/secrets`, { expire_time: time }),
      400,
      'invalid_argument',
      /^expire_time/,
    );
  }
});

test('an admin brings an id and a secret along', async () => {
  const plain_secret = 'test_+secret/from-another-system-0123456789';
  for (const field of ['id', 'client_id']) {
    const machine = await newMachine(postern, { [field]: ` m2morg_${field}_123 `, plain_secret });
    assert.equal((await machine.claims()).sub, `m2morg_${field}_123`);
    assertRefused(await postern.api('POST', machine.clients, { name: 'Twin', id: machine.client_id }), 409, 'conflict');
  }
});

test('an id and a secret that were pasted with spaces work', async () => {
  const { client_id, client_secret } = await newMachine(postern);
  const pasted = { client_id: ` ${client_id} `, client_secret: `${client_secret}\n` };
  assert.equal((await postern.requestToken(pasted)).status, 200);
  assert.equal(
    (await send(`${postern.url}/oauth/token`, { form: { grant_type: 'client_credentials', ...pasted } })).status,
    200,
  );
});
