import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { sweep } from '../../../../dist/src/platform/database/sweep.js';
import { LOOPBACK, REMOTE, TestClient, USER } from '../../../support/flow.js';
import { assertRefused, send } from '../../../support/http.js';
import { newKey } from '../../../support/machines.js';
import { mockClock, scratchFolder } from '../../../support/postern.js';
import { startPublisher } from '../../../support/publisher.js';
import { cliOf, sharedServer } from '../../../support/suite.js';

const { postern } = await sharedServer({ POSTERN_FETCH_ALLOW_HOSTS: 'localhost' });
const site = await startPublisher();
const DAY = 86_400;

async function published(members, headers, resourceFields) {
  const document = site.document(members, headers);
  const client = document.at(postern, await postern.resource(resourceFields));
  return { document, client, route: `/clients/${encodeURIComponent(document.url)}` };
}

test('a client signs in by the URL of its document, whose host the consent page shows', async () => {
  const { document, client, route } = await published({
    contacts: null,
    logo_uri: '',
    grant_types: ['authorization_code', 'x'],
  });
  const page = await client.flow().logIn();
  assert.match(page.text, new RegExp(`Unverified.*<strong>${site.host}</strong>`));

  const tokens = await client.signIn();
  assert.equal(tokens.claims.client_id, document.url);
  const headers = { authorization: `Basic ${btoa(`${document.url}:`)}` };
  const form = { grant_type: 'refresh_token', refresh_token: tokens.refresh_token };
  assert.equal((await send(`${client.resource.issuer}/oauth/token`, { form, headers })).status, 200);
  assert.equal(document.hits, 1);

  const { client: listed } = await postern.must('GET', route);
  assert.deepEqual(
    [listed.kind, listed.name, listed.public, listed.pinned],
    ['metadata_document', 'Published client', true, false],
  );
  assert.ok((await postern.must('GET', '/clients?page_size=100')).clients.some(({ id }) => id === document.url));
});

test('it is known at every issuer, and its codes and tokens only at their own', async () => {
  const { document, client } = await published();
  const other = await postern.resource();
  const flow = client.flow();
  const code = await flow.code();
  for (const issuer of [other.issuer, postern.url])
    assertRefused(await flow.redeem(code, {}, issuer), 400, 'invalid_grant');
  const { refresh_token } = (await flow.redeem(code)).body;
  for (const issuer of [other.issuer, postern.url]) {
    assertRefused(await client.refresh(refresh_token, {}, issuer), 400, 'invalid_grant');
    await client.post('revoke', { token: refresh_token }, issuer);
  }
  assert.equal((await client.refresh(refresh_token)).status, 200);

  const atRoot = document.at(postern, { ...other, issuer: postern.url });
  assert.equal((await atRoot.signIn(USER, { resource: other.resource_uri })).claims.iss, other.issuer);
});

test('a document gets it no machine token, no skipped consent and no open redirect', async () => {
  const grant_types = ['authorization_code', 'client_credentials'];
  const { client } = await published({
    redirect_uris: [REMOTE],
    grant_types,
    skip_consent: true,
    scope: 'postern:admin',
  });
  assert.equal((await client.flow().logIn()).status, 200);
  assertRefused(await client.flow({ code_challenge: undefined }).begin(), 400, 'pkce_required');
  for (const issuer of [client.resource.issuer, postern.url]) {
    assert.equal((await client.post('token', { grant_type: 'client_credentials' }, issuer)).status, 400);
  }
});

test('a document that breaks a rule is refused with the cause', async () => {
  for (const [members, cause] of [
    [{ client_id: 'https://other.example/client.json' }, /must be its own URL/],
    [{ client_id: undefined }, /client_id is missing/],
    [{ client_name: ' ' }, /no client_name/],
    [{ redirect_uris: ['javascript:alert(1)'] }, /uses the scheme javascript/],
    [{ redirect_uris: [] }, /redirect_uris is required/],
    [{ redirect_uris: undefined, redirect_uri: REMOTE }, /no redirect_uris/],
    [{ client_secret: 'x' }, /no secret/],
    [{ token_endpoint_auth_method: 'client_secret_basic' }, /no secret/],
    [{ token_endpoint_auth_methods_supported: ['none', 'client_secret_jwt'] }, /no secret/],
    [{ token_endpoint_auth_method: 'tls_client_auth' }, /neither none nor/],
    [{ token_endpoint_auth_method: 'private_key_jwt' }, /needs a public signing key/],
    [{ client_name: 'a\0b' }, /NUL/],
  ]) {
    const { client, route } = await published(members);
    assertRefused(await client.flow({ redirect_uri: LOOPBACK }).begin(), 400, 'metadata_document_invalid', cause);
    assertRefused(await postern.api('GET', route), 404, 'not_found');
  }
});

test('a URL that can be no identity is never fetched', async () => {
  const resource = await postern.resource({ resource_uri: `https://${site.host}/mcp` });
  const before = site.connections;
  const tails = ['', '/', '/?a', '/a/../b', '/./b', '/a/%2E%2e/b', '/a#b', '/é', '/a b', '/mcp', `/${'a'.repeat(500)}`];
  const ids = [
    `http://${site.host}/a`,
    `https://me@${site.host}/a`,
    ...tails.map((tail) => `https://${site.host}${tail}`),
  ];
  for (const client_id of ids) {
    const client = TestClient.known(postern, resource, { client_id, redirect_uris: [LOOPBACK] });
    assertRefused(await client.flow().begin(), 400, 'metadata_document_invalid');
  }
  const unseen = site.document().at(postern, resource);
  assertRefused(await unseen.refresh('x'), 401, 'invalid_client');
  assert.equal(site.connections, before);
});

test('a private address is not connected to, and only the operator is told why', async () => {
  const { postern: guarded } = await sharedServer();
  const [resource, before] = [await guarded.resource(), site.connections];
  for (const host of ['localhost', '127.0.0.1', '[::ffff:7f00:1]']) {
    const client_id = site.document().url.replace('localhost', host);
    const page = await TestClient.known(guarded, resource, { client_id, redirect_uris: [LOOPBACK] })
      .flow()
      .begin();
    assertRefused(page, 400, 'metadata_document_unavailable');
    assert.doesNotMatch(page.text, /public address/);
    assert.match((await guarded.events({ client_id }))[0].hint, /not a public address/);
  }
  assert.equal(site.connections, before);
});

test('a redirect is not followed, and a document that is too large or no JSON is refused', async () => {
  const target = site.document();
  for (const [change, hint] of [
    [{ status: 302, headers: { location: target.url } }, /redirects are not followed/],
    [{ body: { padding: ' '.repeat(70_000) } }, /larger than 64 KiB/],
    [{ body: '<html>' }, /not JSON.*postern clients pin/],
  ]) {
    const { document, client } = await published();
    Object.assign(document, change);
    assertRefused(await client.flow().begin(), 400, 'metadata_document_unavailable');
    assert.match((await postern.events({ client_id: client.id }))[0].hint, hint);
  }
  assert.equal(target.hits, 0);
});

test('a copy is fresh for as long as its headers say, within bounds, and parallel requests share a fetch', async (t) => {
  const advance = mockClock(t);
  const [date, expires] = ['Thu, 01 Jan 2026 00:00:00 GMT', 'Thu, 01 Jan 2026 00:05:00 GMT'];
  for (const [headers, seconds] of [
    [{}, 3600],
    [{ 'cache-control': 'public, max-age=120', date, expires }, 120],
    [{ 'cache-control': 'max-age=120, s-maxage=60' }, 60],
    [{ 'cache-control': 'max-age=31536000' }, DAY],
    [{ 'cache-control': 'no-store' }, 1],
    [{ date, expires }, 300],
    [{ expires: 'never' }, 1],
  ]) {
    const { document, client } = await published({}, headers);
    await Promise.all([1, 2, 3].map(() => client.flow().begin()));
    advance(seconds - 0.5);
    await client.flow().begin();
    assert.equal(document.hits, 1, JSON.stringify(headers));
    document.body.client_name = 'Renamed';
    advance(1);
    assert.match((await client.flow().logIn()).text, /Renamed/);
  }
});

test('a redirect URI that the copy lacks has the document fetched again, but not at every request', async (t) => {
  const advance = mockClock(t);
  const { document, client } = await published();
  await client.flow().begin();
  document.body.redirect_uris = [REMOTE];
  assertRefused(await client.flow({ redirect_uri: REMOTE }).begin(), 400, 'redirect_uri_mismatch');
  advance(31);
  assert.equal((await client.flow({ redirect_uri: REMOTE }).begin()).status, 303);
  assertRefused(await client.flow().begin(), 400, 'redirect_uri_mismatch');
  assert.equal(document.hits, 2);
});

test('a host that is down signs nobody out, and is asked only now and then', async (t) => {
  const advance = mockClock(t);
  const { document, client } = await published();
  let { refresh_token } = await client.signIn();
  document.status = 500;
  advance(DAY);
  for (let times = 0; times < 3; times++) refresh_token = (await client.refresh(refresh_token)).body.refresh_token;
  assert.equal(document.hits, 2);
  assert.match((await postern.events({ client_id: client.id, type: 'client.fetch' }))[0].hint, /stands in until/);

  advance(7 * DAY);
  const { status, body } = await client.refresh(refresh_token);
  assert.deepEqual([status, body.error], [503, 'temporarily_unavailable']);
  document.status = 200;
  advance(31);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test("nor does a client's key host that is down", async () => {
  const key = await newKey('k');
  const keys = Object.assign(site.publish({ keys: [key.jwk] }), { status: 502 });
  const { client } = await published({ token_endpoint_auth_method: 'private_key_jwt', jwks_uri: keys.url });
  const flow = client.flow();
  const { status, body } = await flow.redeem(
    await flow.code(),
    await key.proof(client.id, client.resource.issuer, 'authorization_code'),
  );
  assert.deepEqual([status, body.error, body.reason], [503, 'temporarily_unavailable', 'jwks_unavailable']);
});

test('a document that its host takes back stops working, and its copy never stands in again', async (t) => {
  const advance = mockClock(t);
  const { document, client } = await published();
  const { refresh_token } = await client.signIn();
  document.status = 404;
  advance(3601);
  assertRefused(await client.flow().begin(), 400, 'metadata_document_invalid');
  assertRefused(await client.refresh(refresh_token), 503, 'metadata_document_invalid');
  document.status = 503;
  advance(31);
  assertRefused(await client.flow().begin(), 400, 'metadata_document_unavailable');
  document.status = 200;
  advance(31);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test('a fetch that a stranger forces does not cost a fresh copy', async (t) => {
  const advance = mockClock(t);
  const { document, client } = await published();
  const { refresh_token } = await client.signIn();
  document.status = 404;
  advance(60);
  assertRefused(await client.flow({ redirect_uri: REMOTE }).begin(), 400, 'redirect_uri_mismatch');
  assert.deepEqual([document.hits, (await client.refresh(refresh_token)).status], [2, 200]);
});

test('a document that adds `none` does not open the grants that its key protected', async (t) => {
  const advance = mockClock(t);
  const key = await newKey('k');
  const { document, client } = await published({
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [key.jwk] },
  });
  const proof = (grant) => key.proof(client.id, client.resource.issuer, grant);
  const flow = client.flow();
  const { refresh_token } = (await flow.redeem(await flow.code(), await proof('authorization_code'))).body;
  document.body.token_endpoint_auth_methods_supported = ['none', 'private_key_jwt'];
  advance(3601);
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant', /send an assertion/);
  assert.equal((await client.refresh(refresh_token, await proof('refresh_token'))).status, 200);
});

test('enable_cimd follows registration unless it is set, and holds at authorization and at refresh', async () => {
  const { document, client } = await published({}, {}, { disable_dynamic_client_registration: true });
  const { id, issuer } = client.resource;
  const isAdvertised = async () =>
    (await send(`${issuer}/.well-known/openid-configuration`)).body.client_id_metadata_document_supported;
  assertRefused(await client.flow().begin(), 403, 'metadata_documents_disabled');
  assert.deepEqual([document.hits, await isAdvertised()], [0, false]);

  await cliOf(postern).json(`resources update ${id} --cimd`);
  const { refresh_token } = await client.signIn();
  assert.equal(await isAdvertised(), true);
  await postern.must('PATCH', `/resources/${id}`, { enable_cimd: false, disable_dynamic_client_registration: false });
  assertRefused(await client.refresh(refresh_token), 400, 'metadata_documents_disabled');
});

test('a disabled client stays disabled through fetches and sweeps, and can be changed in no other way', async (t) => {
  const advance = mockClock(t);
  const [blocked, unused] = [await published(), await published()];
  for (const { client } of [blocked, unused]) await client.flow().begin();
  await postern.must('PATCH', blocked.route, { disabled: true });
  assertRefused(await postern.api('PATCH', blocked.route, { skip_consent: true }), 400, 'invalid_argument');
  assertRefused(await postern.api('POST', `${blocked.route}/secrets`), 400, 'invalid_argument');
  advance(30 * DAY);
  await sweep(postern.server.cache);
  await postern.must('POST', `${blocked.route}:pin`);
  assertRefused(await blocked.client.flow().begin(), 403, 'client_disabled');
  assertRefused(await postern.api('GET', unused.route), 404, 'not_found');
});

test('the operator pins a document that Postern cannot fetch, and unpins it', async (t) => {
  const { run, json } = cliOf(postern);
  const { document, client, route } = await published();
  document.status = 403;
  assert.match((await run('clients pin', document.url)).stderr, /answered 403.*--file/);

  const file = join(scratchFolder(), 'client.json');
  writeFileSync(file, JSON.stringify({ ...document.body, client_id: 'https://other.example/a' }));
  assert.match((await run('clients pin', document.url, '--file', file)).stderr, /must be its own URL/);
  writeFileSync(file, JSON.stringify(document.body));
  assert.equal((await json('clients pin', document.url, '--file', file)).client.pinned, true);
  const limited = await postern.tokenOf(await postern.credential('postern:clients'));
  assertRefused(await postern.api('POST', `${route}:pin`, {}, limited), 403, 'insufficient_scope');

  Object.assign(document, { status: 200, hits: 0 }).body.client_name = 'Renamed';
  mockClock(t)(30 * DAY);
  await sweep(postern.server.cache);
  assert.match((await client.flow().logIn()).text, /Published client/);
  assert.equal(document.hits, 0);
  await postern.must('POST', `${route}:unpin`);
  assert.match((await client.flow().logIn()).text, /Renamed/);
});
