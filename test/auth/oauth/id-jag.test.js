import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import * as mcp from '@modelcontextprotocol/client';
import { calculateJwkThumbprint, decodeJwt, exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { sweep } from '../../../dist/src/platform/database/sweep.js';
import { newOrganization } from '../../support/connections.js';
import { signInOperator, Visitor } from '../../support/dashboard.js';
import { startExamples } from '../../support/examples.js';
import { LOOPBACK, REMOTE, TestClient } from '../../support/flow.js';
import { fakeUpstream, toolCall } from '../../support/gateway.js';
import { send } from '../../support/http.js';
import { mockClock, unique } from '../../support/postern.js';
import { startPublisher } from '../../support/publisher.js';
import { SECRET, signInVia, standIn } from '../../support/stand-in.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer({ POSTERN_FETCH_ALLOW_HOSTS: 'localhost' });
const site = await startPublisher();
const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
const stranger = await generateKeyPair('RS256');

async function newProvider(t, fields, peer = undefined) {
  peer ??= await standIn(t);
  const organization = await newOrganization(postern);
  const input = { ...peer.oidc, organization_id: organization.id, ...fields };
  return { peer, organization, connection: (await postern.must('POST', '/connections', input)).connection };
}

const patch = (noun, { id }, fields) => postern.must('PATCH', `/${noun}s/${encodeURIComponent(id)}`, fields);
const useProviders = (resource, ...all) =>
  patch('resource', resource, { connection_ids: all.map((each) => each.connection.id) });

/** An organization with a provider, a resource that takes its assertions, and a client of that resource. */
async function setUp(t, given = {}) {
  const provider = await newProvider(t, given.connection);
  const resource = given.existing ?? (await postern.resource({ enable_id_jag: true, ...given.resource }));
  await useProviders(resource, provider);
  const made = await postern.must('POST', `/resources/${resource.id}/clients`, {
    name: 'Assistant',
    redirect_uris: [REMOTE],
    ...given.client,
  });
  const client = TestClient.known(postern, resource, { ...made.client, client_secret: made.plain_secret });
  const usual = { aud: resource.issuer, client_id: client.id, resource: resource.resource_uri, scope: 'todo:read' };
  const present = (assertion, form, as = client) => as.post('token', { grant_type: JWT_BEARER, assertion, ...form });
  const mint = (claims, ...rest) => provider.peer.assertion({ ...usual, ...claims }, ...rest);
  const exchange = async (claims, form, as) =>
    present(await mint({ ...(as && { client_id: as.id }), ...claims }), form, as);
  const lastFailure = async () => (await postern.events({ resource_id: resource.id, outcome: 'failure' })).at(-1);
  return { ...provider, resource, client, usual, present, mint, exchange, lastFailure };
}

/** The form fields of private_key_jwt. */
async function signedBy({ id }, { issuer }) {
  const jwt = new SignJWT({ iss: id, sub: id, aud: issuer, jti: randomUUID() }).setExpirationTime('1m');
  return {
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await jwt.setProtectedHeader({ alg: 'RS256' }).sign(stranger.privateKey),
  };
}

function assertRefused({ status, body, reason }, expected, pattern = /./, error = 'invalid_grant') {
  assert.deepEqual([status, body.error, reason], [400, error, expected], JSON.stringify(body));
  assert.match(body.error_description, pattern);
}

function claimsOf({ status, body }) {
  assert.equal(status, 200, JSON.stringify(body));
  return decodeJwt(body.access_token);
}

test('the official client gets an ID-JAG from a provider, exchanges it, and calls a tool of the example server', async (t) => {
  const { url, resource } = await startExamples(t, postern, { enable_id_jag: true });
  const { peer, client, organization } = await setUp(t, { existing: resource });
  peer.claims = { client_id: client.id, email: organization.email };
  const authProvider = new mcp.CrossAppAccessProvider({
    clientId: client.id,
    expectedIssuer: resource.issuer,
    clientSecret: client.registration.client_secret,
    async assertion({ authorizationServerUrl: audience, resourceUrl: resource, scope }) {
      const atProvider = { tokenEndpoint: `${peer.url}/token`, idToken: 'id', clientId: 'app', clientSecret: SECRET };
      return (await mcp.requestJwtAuthorizationGrant({ ...atProvider, audience, resource, scope })).jwtAuthGrant;
    },
  });
  const session = new mcp.Client({ name: 'test', version: '1.0.0' });
  t.after(() => session.close());
  await session.connect(new mcp.StreamableHTTPClientTransport(new URL(url), { authProvider }));
  assert.equal(
    (await session.callTool({ name: 'greet_user', arguments: {} })).content[0].text,
    `Hello, ${organization.email}!`,
  );
});

test('it is advertised and served only where a resource enables it', async (t) => {
  const { resource, client, exchange, mint, lastFailure } = await setUp(t);
  async function offered(issuer) {
    const { body } = await send(`${issuer}/.well-known/openid-configuration`);
    return [body.grant_types_supported.includes(JWT_BEARER), body.authorization_grant_profiles_supported];
  }
  assert.deepEqual(await offered(resource.issuer), [true, ['urn:ietf:params:oauth:grant-profile:id-jag']]);
  const atRoot = await client.post(
    'token',
    { grant_type: JWT_BEARER, assertion: await mint({ aud: postern.url }) },
    postern.url,
  );
  assertRefused(atRoot, 'assertions_disabled', /./, 'unsupported_grant_type');

  await cliOf(postern).json(`resources update ${resource.id} --no-id-jag`);
  for (const issuer of [resource.issuer, postern.url]) assert.deepEqual(await offered(issuer), [false, undefined]);
  assertRefused(await exchange(), 'assertions_disabled', /./, 'unsupported_grant_type');
  assert.match((await lastFailure()).hint, /--id-jag$/);
  const operator = await signInOperator(postern);
  await operator.submit(`/dashboard/servers/${resource.id}/settings`, 'Save changes', { enable_id_jag: 'on' });
  claimsOf(await exchange());
});

test('its grant is like any other: listed, introspected, checked by the gateway, and revoked', async (t) => {
  const gateway = { slug: unique('mcp'), upstream_url: (await fakeUpstream(t)).url };
  const { resource, client, organization, exchange } = await setUp(t, {
    resource: { resource_uri: undefined, gateway },
  });
  const answer = await exchange();
  const { access_token, ...rest } = answer.body;
  assert.deepEqual(rest, {
    token_type: 'Bearer',
    expires_in: 3600,
    scope: 'todo:read',
    resource: resource.resource_uri,
  });
  assert.equal(answer.headers.get('cache-control'), 'no-store');
  const claims = claimsOf(answer);
  assert.deepEqual(
    [claims.aud[0], claims.client_id, claims.external_sub, claims.oid, claims.external_oid],
    [resource.resource_uri, client.id, 'subject-1', organization.id, organization.external_id],
  );
  const headers = { authorization: `Bearer ${access_token}` };
  const call = async () => (await send(resource.resource_uri, { json: toolCall('any'), headers })).status;

  mockClock(t)(3000);
  await sweep(postern.server.cache);
  postern.forgetToken();
  assert.deepEqual([await call(), (await postern.introspect(access_token)).active], [200, true]);
  const { consents } = await postern.must('GET', `/user_consents?resource_id=${resource.id}`);
  assert.deepEqual(
    consents.map((each) => [each.user_id, each.scopes, each.redirect_uri]),
    [[claims.sub, ['todo:read'], '']],
  );
  const [event] = await postern.events({ resource_id: resource.id, type: 'token.assertion' });
  assert.deepEqual([event.user_id, event.flow_id], [claims.sub, claims.sid.replace('grt', 'flw')]);
  const operator = await signInOperator(postern);
  assert.match(
    (await operator.open(`/dashboard/servers/${resource.id}/consents`)).rows[0],
    /Authorized by the organization/,
  );

  await postern.must('DELETE', `/user_consents/${consents[0].id}`);
  assert.equal(await call(), 401);
  postern.forgetToken();
});

test('an assertion works again while it is valid, also at two nodes at once, but not after a revocation', async (t) => {
  const { client, present, mint, resource } = await setUp(t, { resource: { access_token_expiry: 60 } });
  const [assertion, later] = [await mint(), await mint()];
  assertRefused(await present(assertion, { scope: 'todo:write' }), 'invalid_scope', /./, 'invalid_scope');
  const elsewhere = TestClient.known(await postern.secondNode(t), resource, client.registration);
  const answers = await Promise.all([client, elsewhere, client, elsewhere].map((as) => present(assertion, {}, as)));
  const [{ sub }] = answers.map(claimsOf);

  const tick = mockClock(t);
  tick(200);
  await sweep(postern.server.cache);
  claimsOf(await present(assertion));
  await postern.must('POST', `/users/${sub}:revoke`);
  assertRefused(await present(assertion), 'assertion_reused', /revoked/);
  claimsOf(await present(later));
  tick(140);
  assertRefused(await present(later), 'invalid_assertion', /expired/);
  assert.doesNotMatch(await postern.stored(), new RegExp(assertion.split('.')[2]));
});

test('a client that does not authenticate gets nothing for an assertion', async (t) => {
  const { exchange, resource } = await setUp(t);
  const [published, registered] = [site.document().at(postern, resource), await TestClient.register(postern, resource)];
  for (const client of [published, registered]) {
    assertRefused(await exchange({}, {}, client), 'invalid_client', /must authenticate/, 'unauthorized_client');
    assert.equal((await exchange({}, await signedBy(client, resource), client)).status, 401);
  }
});

test('a bad assertion gets invalid_grant, and an event with the cause', async (t) => {
  const { client, resource, usual, peer, present, mint, exchange, lastFailure } = await setUp(t);
  const other = await postern.resource();
  const now = Math.floor(Date.now() / 1000);
  const whole = decodeJwt(await mint());
  const header = { kid: 'k', typ: 'oauth-id-jag+jwt' };
  const unsigned = [{ ...header, alg: 'none' }, whole].map((part) =>
    Buffer.from(JSON.stringify(part)).toString('base64url'),
  );
  const bad = [
    ['nonsense', /not a signed JWT/],
    [new UnsecuredJWT(whole).encode(), /typ none/],
    [`${unsigned.join('.')}.`, /not signed with a key/],
    [
      await new SignJWT(whole).setProtectedHeader({ ...header, alg: 'HS256' }).sign(Buffer.from(SECRET)),
      /not signed with a key/,
    ],
    [await mint({}, {}, stranger.privateKey), /not signed with a key/],
    [await mint({}, { typ: 'JWT' }), /must have oauth-id-jag\+jwt/],
    [await mint({ iat: now - 400, exp: now - 100 }), /has expired/],
    [await mint({ nbf: now + 100 }), /not valid yet/],
    [await mint({ iat: now + 100 }), /not valid yet/],
    [await mint({ exp: now + 86_400 }), /lives for more than/],
    [await mint({ aud: other.issuer }), /must have only/],
    [await mint({ aud: postern.url }), /must have only/],
    [await mint({ aud: [resource.issuer, other.issuer] }), /must have only/],
    [await mint({ resource: other.resource_uri }), /another resource/],
    [await mint({ resource: '', aud: [] }), /aud must not be empty/],
    [await mint({ client_id: 'another' }), /for the client another/],
    [await mint({ aud_tenant: 'globex' }), /for the organization globex/],
    [await mint({ cnf: { jkt: 'key' } }), /bound to a key/],
    [await mint({ cnf: { 'x5t#S256': 'a' } }), /cnf.jkt is required/],
    [await mint({ authorization_details: [{ type: 'read' }] }), /authorization_details.* is not supported/],
    [await mint({ scope: ['todo:read'] }), /scope must be a string/],
    [await mint({ sub: 'a\0b' }), /malformed/],
  ];
  for (const claim of ['iss', 'sub', 'aud', 'client_id', 'jti', 'exp', 'iat'])
    bad.push([await mint({ [claim]: undefined }), new RegExp(`${claim} is required`)]);
  for (const [assertion, cause] of bad) {
    assertRefused(await present(assertion), 'invalid_assertion', cause);
    const event = await lastFailure();
    assert.deepEqual([event.type, event.client_id], ['token.assertion', client.id]);
    assert.match(event.message, cause);
  }
  assertRefused(await present(undefined), 'invalid_request', /assertion is required/, 'invalid_request');
  assertRefused(await exchange({}, { resource: other.resource_uri }), 'invalid_target', /./, 'invalid_target');
  assert.equal((await exchange({}, { client_secret: 'wrong' })).status, 401);
  assert.equal((await postern.must('GET', `/user_consents?resource_id=${resource.id}`)).total_size, 0);

  claimsOf(
    await present(
      await mint(
        { aud: [usual.aud], resource: [other.resource_uri, `${usual.resource}/`] },
        { typ: 'application/OAuth-ID-JAG+JWT', kid: undefined },
      ),
    ),
  );
  claimsOf(await exchange({ resource: undefined }));
  assert.equal(peer.requests.filter((route) => route === '/keys').length, 1);
});

test("another organization's provider speaks neither for this resource, nor for this one's users", async (t) => {
  const acme = await setUp(t);
  const { resource, usual, present, lastFailure } = acme;
  const [globex, social] = [await newProvider(t), await newProvider(t, { organization_id: undefined, default: false })];
  const from = async ({ peer }, claims) => present(await peer.assertion({ ...usual, ...claims }));
  assertRefused(await from(globex), 'unknown_assertion_issuer');
  assert.match((await lastFailure()).hint, /does not serve/);

  await useProviders(resource, acme, globex, social);
  assertRefused(await from(social), 'unknown_assertion_issuer');
  assertRefused(await from(globex, { email: acme.organization.email }), 'sso_required');
  assertRefused(await from(globex, { email: 'guest@example.org' }), 'domain_not_allowed');
  assertRefused(await from(globex, { aud_tenant: acme.organization.id }), 'invalid_assertion');
  const [ours, theirs] = [
    claimsOf(await from(acme, { aud_tenant: acme.organization.external_id })),
    claimsOf(await from(globex)),
  ];
  assert.notEqual(ours.sub, theirs.sub);
  assert.deepEqual([ours.oid, theirs.oid], [acme.organization.id, globex.organization.id]);
});

test('organizations that share an issuer are told apart by tenant, or not at all', async (t) => {
  const acme = await setUp(t);
  const { exchange, lastFailure, resource } = acme;
  assertRefused(await exchange({ tenant: 'a' }), 'unknown_assertion_issuer');
  const [, command] = /run: postern (.*)$/.exec((await lastFailure()).hint);

  const { connection: forAnyone } = await newProvider(t, { organization_id: undefined, default: false }, acme.peer);
  assertRefused(await exchange(), 'unknown_assertion_issuer');
  await postern.must('DELETE', `/connections/${forAnyone.id}`);
  claimsOf(await exchange());

  const globex = await newProvider(t, {}, acme.peer);
  assertRefused(await exchange(), 'unknown_assertion_issuer');
  await cliOf(postern).json(command);
  await patch('connection', globex.connection, { id_jag_tenant: 'g' });
  await useProviders(resource, acme, globex);
  assert.equal(claimsOf(await exchange({ tenant: 'a' })).oid, acme.organization.id);
  assert.equal(claimsOf(await exchange({ tenant: 'g' })).oid, globex.organization.id);
  for (const tenant of [undefined, 'x']) assertRefused(await exchange({ tenant }), 'unknown_assertion_issuer');
});

test('no scope is granted beyond the assertion, the request, the resource and the roles', async (t) => {
  const { exchange, connection } = await setUp(t);
  const granted = async (scope, asked, more) => claimsOf(await exchange({ scope, ...more }, { scope: asked })).scope;
  assert.equal(await granted('todo:read', 'todo:read todo:write'), 'todo:read');
  assert.equal(await granted('todo:read todo:write', 'todo:write'), 'todo:write');
  assert.equal(await granted('openid todo:write todo:write admin postern:admin'), 'todo:write');
  assert.equal(await granted(undefined), '');
  assert.equal(await granted(undefined, 'todo:read'), '');
  assert.equal(await granted('todo:read', 'openid offline_access'), 'todo:read');
  assertRefused(await exchange({}, { scope: 'todo:raed' }), 'invalid_scope', /./, 'invalid_scope');
  assertRefused(await exchange({ scope: 'admin' }), 'no_scope_allowed');

  await patch('connection', connection, { role_scopes: { viewers: ['todo:read'] } });
  assert.equal(await granted('todo:read todo:write', undefined, { groups: ['viewers'] }), 'todo:read');
  assertRefused(await exchange(), 'no_scope_allowed');
});

test('the user is the one who signs in through that provider, keeps their profile, and can see the app', async (t) => {
  const { exchange, peer, resource, organization, connection } = await setUp(t);
  peer.user = { sub: 'ada', name: 'Ada', email: organization.email, email_verified: true, roles: ['admin'] };
  await patch('connection', connection, { allowed_domains: [organization.domain] });
  assertRefused(await exchange(), 'domain_not_allowed');
  assert.equal((await postern.must('GET', `/users?connection_id=${connection.id}`)).total_size, 0);

  const browser = await TestClient.register(postern, { ...resource, connection });
  const { claims: signedIn } = await signInVia(browser);
  for (const email of [undefined, organization.email]) {
    const { sub, name, email_verified, roles } = claimsOf(await exchange({ email }));
    assert.deepEqual([sub, name, email_verified, roles], [signedIn.sub, 'Ada', true, undefined]);
  }
  assertRefused(await exchange({ email: organization.email, email_verified: false }), 'domain_not_allowed');
  assertRefused(await exchange({ email: `other.${organization.email}` }), 'domain_not_allowed');

  const visitor = new Visitor(postern);
  const { location } = await visitor.open(`${resource.issuer}/account`);
  assert.match(
    (await visitor.open((await send(location)).location)).words,
    /Assistant.*Authorized by the organization/,
  );
});

test('whatever is disabled keeps an assertion out, and ends the tokens of earlier ones', async (t) => {
  const { exchange, organization, connection } = await setUp(t);
  const answer = await exchange();
  for (const [noun, object] of Object.entries({ user: { id: claimsOf(answer).sub }, organization, connection })) {
    await patch(noun, object, { disabled: true });
    assertRefused(await exchange(), `${noun}_disabled`);
    assert.equal((await postern.introspect(answer.body.access_token)).active, false);
    await patch(noun, object, { disabled: false });
  }
});

test("a metadata document's client needs no registration, and a policy must name it by its URL", async (t) => {
  const { exchange, resource, organization, lastFailure } = await setUp(t);
  const withKey = {
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [await exportJWK(stranger.publicKey)] },
  };
  const published = site.document(withKey).at(postern, resource);
  const registered = await TestClient.register(postern, resource, withKey);
  const exchangeAs = async (client) => exchange({}, await signedBy(client, resource), client);
  for (const client of [published, registered]) assert.equal(claimsOf(await exchangeAs(client)).client_id, client.id);

  const missing = await exchange(
    {},
    {},
    TestClient.known(postern, resource, { client_id: `https://${site.host}/no.json` }),
  );
  assert.deepEqual(
    [missing.status, missing.body.error, missing.reason],
    [401, 'invalid_client', 'metadata_document_invalid'],
  );

  await patch('organization', organization, { client_policy: { allow: ['loopback', LOOPBACK] } });
  for (const client of [registered, published]) assertRefused(await exchangeAs(client), 'client_not_allowed');
  await patch('organization', organization, { client_policy: { allow: [(await lastFailure()).policy_entry] } });
  claimsOf(await exchangeAs(published));
});

test('an assertion that is bound to a key needs its proof, and the token is bound where the resource enables DPoP', async (t) => {
  const { resource, client, mint } = await setUp(t);
  const url = `${resource.issuer}/oauth/token`;
  const [key, otherKey] = [await generateKeyPair('ES256'), await generateKeyPair('ES256')];
  const cnf = { jkt: await calculateJwkThumbprint(await exportJWK(key.publicKey)) };
  async function withProof({ publicKey, privateKey }, claims) {
    const dpop = await new SignJWT({ jti: randomUUID(), htm: 'POST', htu: url })
      .setIssuedAt()
      .setProtectedHeader({ alg: 'ES256', typ: 'dpop+jwt', jwk: await exportJWK(publicKey) })
      .sign(privateKey);
    const { client_id, client_secret } = client.registration;
    return send(url, {
      form: { client_id, client_secret, grant_type: JWT_BEARER, assertion: await mint(claims) },
      headers: { dpop },
    });
  }
  assertRefused(await withProof(otherKey, { cnf }), 'invalid_assertion', /bound to a key/);
  assert.equal(claimsOf(await withProof(key, { cnf })).cnf, undefined);
  await patch('resource', resource, { enable_dpop: true });
  for (const claims of [{ cnf }, {}]) assert.deepEqual(claimsOf(await withProof(key, claims)).cnf, cnf);
});

test('a provider that is down is a reason to try again, and its new key is fetched', async (t) => {
  const { peer, present, mint } = await setUp(t);
  const tick = mockClock(t);
  const assertion = await mint();
  peer.overrides['/keys'] = (res) => res.writeHead(503).end();
  const { status, body } = await present(assertion);
  assert.deepEqual([status, body.error], [503, 'temporarily_unavailable']);
  peer.overrides = {};
  tick(6);
  claimsOf(await present(assertion));

  const keys = [{ ...(await exportJWK(stranger.publicKey)), kid: 'next' }];
  peer.overrides['/keys'] = (res) => res.end(JSON.stringify({ keys }));
  tick(6);
  claimsOf(await present(await mint({}, { kid: 'next' }, stranger.privateKey)));
  assertRefused(await present(await mint()), 'invalid_assertion');
});

test("it cannot be enabled where the gateway needs the user's own token", async (t) => {
  const { resource } = await setUp(t);
  const gateway = { upstream_url: (await fakeUpstream(t)).url, forward: 'downstream_token' };
  const { status, body } = await postern.api('PATCH', `/resources/${resource.id}`, { resource_uri: null, gateway });
  assert.deepEqual([status, /^enable_id_jag cannot/.test(body.message)], [400, true]);
});

test('an address stays verified only while the provider does not deny it, and the organization has its domain', async (t) => {
  const { exchange, organization } = await setUp(t, { connection: { claim_mapping: { email_verified: 'ev' } } });
  const { email, id } = organization;
  const seen = [];
  const note = async (claims) => seen.push(claimsOf(await exchange(claims)).email_verified);
  for (const claims of [{ email }, { email, ev: true }, {}, { ev: false }, {}, { email, ev: true }]) await note(claims);
  const { domains } = await postern.must('GET', `/organizations/${id}/domains`);
  await postern.must('DELETE', `/organizations/${id}/domains/${domains[0].id}`);
  await note({});
  assert.deepEqual(seen, [false, true, true, false, false, true, false]);
});

test('a key that Microsoft keeps for another tenant signs nothing', async (t) => {
  const { peer, exchange } = await setUp(t, { connection: { provider: 'entra' } });
  const tick = mockClock(t);
  peer.keyIssuer = `${peer.issuer}/another`;
  assert.equal((await exchange()).reason, 'provider_error');
  peer.keyIssuer = peer.issuer;
  tick(6);
  claimsOf(await exchange());
});

test('deleting an organization while its assertions come in succeeds, and each of them is answered', async (t) => {
  for (let round = 0; round < 6; round++) {
    const { exchange, organization } = await setUp(t);
    claimsOf(await exchange());
    const exchanges = Array.from({ length: 6 }, () => exchange());
    await exchanges[round % 2];
    await postern.must('DELETE', `/organizations/${organization.id}`);
    for (const { status, body } of await Promise.all(exchanges))
      assert.ok(status === 200 || body.error === 'invalid_grant', JSON.stringify(body));
  }
});
