import assert from 'node:assert/strict';
import { test } from 'node:test';
import { clientWith, newOrganization } from '../../support/connections.js';
import { newGateway, rotating, signInDownstream } from '../../support/gateway.js';
import { assertRefused } from '../../support/http.js';
import { mockClock, unique } from '../../support/postern.js';
import { samlPeer } from '../../support/saml-peer.js';
import { SECRET, signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const DAY = 86_400;
const change = ({ connections: [{ id }] }, fields) => postern.api('PATCH', `/connections/${id}`, fields);

test("an organization's provider admits only its domains, unless it allows guests, and never another's", async (t) => {
  const [own, other, withSso] = [
    await newOrganization(postern),
    await newOrganization(postern),
    await newOrganization(postern),
  ];
  const peer = await standIn(t);
  await clientWith(postern, { ...peer.oidc, organization_id: withSso.id });
  const client = await clientWith(postern, { ...peer.oidc, organization_id: own.id });
  const as = (email) => {
    peer.user = { sub: unique('sub'), email };
    return client;
  };
  const guests = ['guest@example.org', `ada@sub.${own.domain}`, undefined];
  for (const email of guests) assertRefused(await viaProvider(as(email).flow()), 403, 'domain_not_allowed');
  assert.match((await postern.events({ client_id: client.id })).at(-1).hint, /--allow-guests/);
  assert.equal((await postern.must('GET', `/users?connection_id=${client.connections[0].id}`)).total_size, 0);
  assert.equal((await signInVia(as(own.email.toUpperCase()))).claims.oid, own.id);

  await change(client, { allow_guests: true });
  for (const email of guests) assert.equal((await signInVia(as(email))).claims.oid, own.id);
  assertRefused(await viaProvider(as(other.email).flow()), 403, 'domain_not_allowed', /another organization/);
  assertRefused(await viaProvider(as(withSso.email).flow()), 403, 'sso_required');
});

test('a domain that is added later counts at once, for grants too', async (t) => {
  const { organization } = await postern.must('POST', '/organizations', { display_name: 'No domains yet' });
  const peer = await standIn(t);
  const client = await clientWith(postern, { ...peer.oidc, organization_id: organization.id });
  const addDomain = (domain) => postern.must('POST', `/organizations/${organization.id}/domains`, { domain });
  const { refresh_token } = await signInVia(client);
  await addDomain('first.example');
  assertRefused(await client.refresh(refresh_token), 400, 'domain_not_allowed');
  await addDomain('example.com');
  assert.equal((await client.refresh(refresh_token)).status, 200);
  await postern.must('DELETE', `/organizations/${organization.id}`);
});

test('a connection with users moves to another provider only if the admin confirms that it is the same', async (t) => {
  const [peer, next] = [await standIn(t), await standIn(t)];
  const to = ({ url }) => ({ issuer: url, client_secret: SECRET });
  const client = await clientWith(postern, next.oidc);
  assert.equal((await change(client, to(peer))).status, 200);
  const { refresh_token, claims } = await signInVia(client);
  for (const more of [{}, { same_provider: false }])
    assertRefused(await change(client, { ...to(next), ...more }), 409, 'conflict', /^same_provider must be set/);
  assert.equal((await client.refresh(refresh_token)).status, 200);

  const { body } = await change(client, { ...to(next), same_provider: true });
  assert.equal(body.connection.same_provider, undefined);
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
  assert.match((await postern.events({ client_id: client.id })).at(-1).hint, /the connection's provider was changed/);
  assert.equal((await signInVia(client)).claims.sub, claims.sub);
  for (const another of [to(peer), { claim_mapping: { sub: 'email' } }])
    assertRefused(await change(client, another), 409, 'conflict', /becomes that user/);
});

test('a file confirms one move, by the address that the provider had, and the CLI by a flag', async (t) => {
  const [first, second, third] = [await standIn(t), await standIn(t), await standIn(t)];
  const client = await clientWith(postern, first.oauth2);
  await signInVia(client);
  const { id } = client.connections[0];
  const apply = ({ oauth2 }, same_provider) =>
    postern.api('POST', '/config:apply', { config: { connections: [{ id, ...oauth2, same_provider }] } });
  assert.match((await apply(second)).body.message, /same_provider must be set/);
  assert.match((await apply(second, true)).body.message, /in a file, name what this change replaces: "http:.*\/token"/);
  assert.equal((await apply(second, first.oauth2.token_url)).body.changes.length, 1);
  assert.deepEqual((await apply(second, first.oauth2.token_url)).body.changes, []);
  assert.match((await apply(third, first.oauth2.token_url)).body.message, /same_provider must be set/);

  const saml = (await clientWith(postern, (await samlPeer(t)).saml)).connections[0];
  await postern.db.updateTable('users').set({ connection_id: saml.id }).where('connection_id', '=', id).execute();
  const update = ['connections update', saml.id, '--idp-metadata-url', (await samlPeer(t)).saml.idp_metadata_url];
  assert.match((await cliOf(postern).run(...update)).stderr, /becomes that user.*\(--same-provider\)/);
  assert.equal((await cliOf(postern).run(...update, '--same-provider')).code, 0);
});

test("a grant from a company's provider lasts 30 days, unless that is turned off", async (t) => {
  const advance = mockClock(t);
  const peer = await standIn(t);
  const grants = [];
  for (const [fields, isLimited] of [
    [{ ...peer.oidc, provider: 'okta' }, true],
    [peer.oidc, true],
    [{ ...peer.oidc, max_grant_age: 0 }, false],
    [{ ...peer.oidc, provider: 'google', allow_anyone: true }, false],
    [peer.oauth2, false],
  ]) {
    const client = await clientWith(postern, fields);
    grants.push({ client, isLimited, token: (await signInVia(client)).refresh_token });
  }
  advance(30 * DAY - 1);
  for (const grant of grants) grant.token = (await grant.client.refresh(grant.token)).body.refresh_token;
  advance(1);
  for (const { client, token, isLimited } of grants)
    assert.equal((await client.refresh(token)).reason, isLimited ? 'grant_expired' : undefined);
  const [saml] = (await clientWith(postern, (await samlPeer(t)).saml)).connections;
  assert.equal(saml.max_grant_age, 30 * DAY);
});

test('a grant that ends with a downstream token has only the limit that the operator sets', async (t) => {
  const advance = mockClock(t);
  const peer = rotating(await standIn(t));
  const { client } = await newGateway(t, postern, { forward: 'downstream_token', connection: peer.oidc });
  const { refresh_token } = await signInDownstream(client);
  advance(31 * DAY);
  const { status, body } = await client.refresh(refresh_token);
  assert.equal(status, 200);
  await postern.must('PATCH', `/connections/${client.resource.connection_ids[0]}`, { max_grant_age: 30 * DAY });
  assertRefused(await client.refresh(body.refresh_token), 400, 'grant_expired');
});

test('a grant whose downstream token never expires has the default limit', async (t) => {
  const advance = mockClock(t);
  const peer = Object.assign(await standIn(t), { tokens: { expires_in: undefined, refresh_token: undefined } });
  const { client, post } = await newGateway(t, postern, { forward: 'downstream_token', connection: peer.oidc });
  let tokens = await signInDownstream(client);
  for (const [days, status] of [
    [29, 200],
    [2, 401],
  ]) {
    advance(days * DAY);
    tokens = (await client.refresh(tokens.refresh_token)).body;
    assert.equal((await post(tokens)).status, status);
  }
  assertRefused(await client.refresh(tokens.refresh_token), 400, 'no_grant');
});
