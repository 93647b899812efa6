import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseConnection } from '../../../dist/src/modules/connections/schemas.js';
import { atSignIn, clientWith, newOrganization, submit } from '../../support/connections.js';
import { assertRefused, freePort } from '../../support/http.js';
import { signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();

test("a grant for an address in an organization's domain stays dead when its user takes another", async (t) => {
  const organization = await newOrganization(postern);
  const peer = await standIn(t, { user: { sub: 'ada', email: organization.email, email_verified: true } });
  const client = await clientWith(postern, peer.oidc);
  const { refresh_token } = await signInVia(client);
  await postern.must('POST', '/connections', { ...peer.oidc, organization_id: organization.id });
  peer.user.email = 'ada@elsewhere.example';
  await signInVia(client);
  assertRefused(await client.refresh(refresh_token), 400, 'sso_required');
});

test("an address whose organization's provider the resource does not use is told so", async (t) => {
  const [own, other, peer] = [await newOrganization(postern), await newOrganization(postern), await standIn(t)];
  await postern.must('POST', '/connections', { ...peer.oidc, organization_id: own.id });
  const client = await clientWith(postern, peer.oidc, { ...peer.oidc, organization_id: other.id });
  assertRefused(await submit(await atSignIn(client), { email: own.email }), 403, 'sso_required', /not turned on/);
});

test('organization_claim names one organization or none', async (t) => {
  const [organization, peer] = [await newOrganization(postern), await standIn(t)];
  const client = await clientWith(postern, { ...peer.oidc, organization_claim: 'org' });
  for (const [org, oid] of [
    [[organization.external_id], organization.id],
    [undefined, undefined],
  ]) {
    peer.claims = { org };
    assert.equal((await signInVia(client)).claims.oid, oid);
  }
  for (const org of [['a', 'b'], { id: 'a' }, 'x'.repeat(300)]) {
    peer.claims = { org };
    assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid', /one organization/);
  }
});

test('an address that the provider calls unverified never counts as verified', async (t) => {
  const email = 'ada@example.com';
  for (const [fields, claims, userinfo] of [
    [{}, { email_verified: true }, { email, email_verified: false }],
    [{}, { email, email_verified: true }, { email, email_verified: false }],
    [
      { trust_email: true, claim_mapping: { email: 'upn' } },
      { email, upn: 'Ada@example.com', email_verified: false },
    ],
  ]) {
    const peer = await standIn(t, { user: { sub: 'ada' }, claims, userinfo });
    assert.equal(
      (await signInVia(await clientWith(postern, { ...peer.oidc, ...fields }))).claims.email_verified,
      false,
    );
  }
});

test("an unusable token or claim is the provider's fault, and the token is not logged", async (t) => {
  for (const spoilt of [{ tokens: { access_token: 'hidden-token\nrest' } }, { userinfo: { name: 'A\0' } }]) {
    const peer = await standIn(t, spoilt);
    for (const fields of [peer.oidc, peer.oauth2])
      assertRefused(await viaProvider((await clientWith(postern, fields)).flow()), 400, 'provider_response_invalid');
  }
  assert.doesNotMatch(postern.logs.join(), /hidden-token/);
});

test('someone whom role_scopes refuses leaves no user behind', async (t) => {
  const client = await clientWith(postern, { ...(await standIn(t)).oidc, role_scopes: { staff: ['todo:read'] } });
  assert.equal((await viaProvider(client.flow())).location.searchParams.get('error'), 'access_denied');
  assert.equal((await postern.must('GET', `/users?connection_id=${client.connections[0].id}`)).total_size, 0);
});

test('--map keeps the other fields, and a new mapping of sub must be confirmed', async (t) => {
  const client = await clientWith(postern, { ...(await standIn(t)).oidc, claim_mapping: { sub: 'email' } });
  await signInVia(client);
  const update = (flag) => cliOf(postern).json(`connections update ${client.connections[0].id} --map ${flag}`);
  const kept = await update('roles=memberOf');
  assert.deepEqual(kept.connection.claim_mapping, { sub: 'email', roles: 'memberOf' });
  assert.doesNotMatch(kept.warnings.join(), /new user/);
  await assert.rejects(update('sub='), /becomes that user.*--same-provider/);
  assert.match((await update('sub= --same-provider')).warnings.join(), /new user/);
});

test('saving warns of a misspelt scope and a dead userinfo_url', async (t) => {
  const dead = { userinfo_url: `http://127.0.0.1:${await freePort()}/user`, role_scopes: { a: ['todo:raed'] } };
  const { warnings } = await postern.must('POST', '/connections', { ...(await standIn(t)).oauth2, ...dead });
  assert.match(warnings.join(), /nothing listens.*todo:raed, which no resource has/);
});

test("a provider's own rules cannot be set aside by another type or name", () => {
  const client = { name: 'A', client_id: 'a' };
  const google = { type: 'oauth2', authorization_url: 'https://accounts.google.com/o/oauth2/v2/auth' };
  assert.throws(() => parseConnection({ ...client, ...google }), /type must be oidc/);
  assert.throws(() => parseConnection({ ...client, provider: 'entra', tenant: 'consumers' }), /own directory/);
  assert.throws(() => parseConnection({ ...client, provider: 'microsoft', trust_email: true }), /trust_email cannot/);
});

test('GitHub refusing its list of addresses is named, where the connection needs it', async (t) => {
  const peer = await standIn(t);
  const client = await clientWith(postern, { ...peer.oauth2, provider: 'github', allowed_domains: ['example.com'] });
  assertRefused(await viaProvider(client.flow()), 424, 'provider_error', /404 for the user/);
});
