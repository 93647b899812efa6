// Each stand-in answers as that provider's documentation says. None of this has met the live service.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseConnection } from '../../../dist/src/modules/connections/schemas.js';
import { clientWith, newOrganization } from '../../support/connections.js';
import { assertRefused } from '../../support/http.js';
import { signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const TENANT = 'aaaabbbb-0000-cccc-1111-dddd2222eeee';

const claimsOf = async (client) => (await signInVia(client)).claims;

test("a preset fills in the provider's own URLs, and a URL that is typed brings its preset", () => {
  const draft = (fields) =>
    parseConnection({ client_id: 'id', client_secret: 'secret', allow_anyone: true, ...fields });
  const microsoft = 'https://login.microsoftonline.com';
  for (const [fields, expected] of [
    [{ provider: 'google' }, ['oidc', 'google', 'Google', 'https://accounts.google.com']],
    [{ provider: 'microsoft' }, ['oidc', 'microsoft', 'Microsoft', `${microsoft}/common/v2.0`]],
    [{ provider: 'entra', tenant: TENANT }, ['oidc', 'entra', 'Microsoft Entra ID', `${microsoft}/${TENANT}/v2.0`]],
    [{ provider: 'okta', issuer: 'acme.okta.com' }, ['oidc', 'okta', 'Okta', 'https://acme.okta.com']],
    [{ provider: 'github' }, ['oauth2', 'github', 'GitHub', 'https://github.com/login/oauth/access_token']],
    [
      { type: 'oidc', name: 'Mine', issuer: `${microsoft}/organizations/v2.0` },
      ['oidc', 'microsoft', 'Mine', `${microsoft}/organizations/v2.0`],
    ],
  ]) {
    const { type, provider, name, issuer, token_url } = draft(fields);
    assert.deepEqual([type, provider, name, issuer ?? token_url], expected);
  }
  assert.throws(() => draft({ provider: 'entra' }), /tenant is required/);
  assert.throws(() => draft({ provider: 'github', type: 'oidc' }), /type must be oauth2/);
});

test('a social connection needs a limit or allow_anyone, also when it is changed', async (t) => {
  const peer = await standIn(t);
  const save = (fields) => postern.api('POST', '/connections', { default: false, ...fields });
  const google = { ...peer.oidc, provider: 'google' };
  for (const fields of [google, { ...peer.oauth2, provider: 'github' }, { ...peer.oidc, provider: 'microsoft' }]) {
    for (const more of [{}, { allow_anyone: false }, { allowed_domains: [] }])
      assertRefused(
        await save({ ...fields, ...more }),
        400,
        'invalid_argument',
        /must limit who signs in; if anyone .* allow_anyone/,
      );
    assert.match((await save({ ...fields, allow_anyone: true })).body.warnings[0], /^anyone with a \w+ account can/);
  }
  const byUrl = { type: 'oidc', name: 'Mine', issuer: 'accounts.google.com', client_id: 'id', client_secret: 'secret' };
  assert.throws(() => parseConnection(byUrl), /set allow_anyone/);

  const organization_id = (await newOrganization(postern)).id;
  assert.equal((await save({ ...google, organization_id })).status, 201);
  assertRefused(
    await save({ ...google, organization_id, allow_guests: true }),
    400,
    'invalid_argument',
    /^allow_guests/,
  );
  for (const [name, value] of [
    ['allowed_domains', ['example.com']],
    ['role_scopes', { staff: ['todo:read'] }],
  ]) {
    const route = `/connections/${(await save({ ...google, [name]: value })).body.connection.id}`;
    assertRefused(await postern.api('PATCH', route, { [name]: null }), 400, 'invalid_argument', /^allowed_domains, /);
    await postern.must('PATCH', route, { [name]: null, allow_anyone: true });
  }
});

test('GitHub: the address comes from its list of verified ones, never from the profile', async (t) => {
  const peer = await standIn(t, {
    secretIn: 'body',
    user: { id: 583231, login: 'octocat', name: 'Mona', email: 'public@example.com' },
  });
  const client = await clientWith(postern, { ...peer.oauth2, provider: 'github', allow_anyone: true });
  const work = { email: 'mona@example.com', primary: false, verified: true };
  const home = { email: 'mona@example.org', primary: true, verified: true };
  for (const [emails, expected] of [
    [
      [work, home],
      [home.email, true],
    ],
    [
      [{ ...home, verified: false }, work],
      [work.email, true],
    ],
    [[{ ...home, verified: false }], ['public@example.com', false]],
    [undefined, ['public@example.com', false]],
  ]) {
    peer.emails = emails;
    const claims = await claimsOf(client);
    assert.deepEqual([claims.external_sub, claims.email, claims.email_verified], ['583231', ...expected]);
  }
  assert.equal(peer.asked.scope, 'user:email');

  peer.emails = [home, work];
  assert.equal(
    (
      await claimsOf(
        await clientWith(postern, { ...peer.oauth2, provider: 'github', allowed_domains: ['example.com'] }),
      )
    ).email,
    work.email,
  );
});

test('GitHub: an error inside a 200 is an error', async (t) => {
  const peer = await standIn(t, {
    wrongSecret: [{ error: 'incorrect_client_credentials' }, 200],
    wrongCode: [{ error: 'bad_verification_code', error_description: 'The code is wrong' }, 200],
  });
  const fields = { ...peer.oauth2, provider: 'github', allow_anyone: true };
  assertRefused(
    await viaProvider((await clientWith(postern, { ...fields, client_secret: 'old' })).flow()),
    424,
    'provider_credentials_refused',
  );
  peer.callback = { code: 'stale' };
  assertRefused(
    await viaProvider((await clientWith(postern, fields)).flow()),
    424,
    'provider_error',
    /bad_verification_code/,
  );
});

async function microsoft(t, tenant, claims) {
  const peer = await standIn(t, { path: `/${tenant}/v2.0`, user: { sub: 'pairwise', email: 'ada@example.com' } });
  peer.of = (tid) => `${peer.origin}/${tid}/v2.0`;
  peer.issuer = peer.of(tenant === 'common' ? '{tenantid}' : TENANT);
  peer.keyIssuer = peer.of('{tenantid}');
  peer.claims = { iss: peer.of(TENANT), tid: TENANT, ...claims };
  return peer;
}

test("Microsoft: the issuer is that of the token's own tenant, and of a key that may sign for it", async (t) => {
  const peer = await microsoft(t, 'common');
  const client = await clientWith(postern, { ...peer.oidc, provider: 'microsoft', allow_anyone: true });
  assert.equal((await claimsOf(client)).external_sub, 'pairwise');
  assert.equal(peer.requests.filter((path) => path === '/token').length, 2, 'one check at save, and one code');

  peer.callback = { iss: 'https://other.example/tenant/v2.0' };
  assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid', /another issuer/);
  peer.callback = { iss: peer.of(TENANT) };
  assert.equal((await claimsOf(client)).external_sub, 'pairwise');

  const good = peer.claims;
  for (const claims of [
    { tid: 'other' },
    { tid: undefined },
    { iss: peer.issuer },
    { iss: peer.issuer, tid: '{tenantid}' },
    { nonce: 'other' },
  ]) {
    peer.claims = { ...good, ...claims };
    assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid');
  }
  Object.assign(peer, { claims: good, keyIssuer: peer.of('9188040d-6c67-4c5b-b112-36a304b66dad') });
  assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid', /another tenant/);
});

test("Microsoft: an address is verified only by xms_edov, and any tenant's roles are not believed", async (t) => {
  const peer = await microsoft(t, 'common', { email_verified: true, roles: ['admin'] });
  const fields = { ...peer.oidc, provider: 'microsoft' };
  const [open, limited] = [
    await clientWith(postern, { ...fields, allow_anyone: true }),
    await clientWith(postern, { ...fields, allowed_domains: ['example.com'] }),
  ];
  const { email_verified, roles } = await claimsOf(open);
  assert.deepEqual([email_verified, roles], [false, undefined]);
  assertRefused(await viaProvider(limited.flow()), 403, 'domain_not_allowed');
  peer.claims.xms_edov = true;
  assert.equal((await claimsOf(limited)).email_verified, true);
});

test('Entra ID: only its own tenant signs in, also if it is given by name, with its roles and groups', async (t) => {
  const peer = await microsoft(t, 'contoso.onmicrosoft.com', {
    email: undefined,
    preferred_username: 'ada@contoso.example',
    roles: ['Editor'],
    groups: [TENANT],
  });
  const client = await clientWith(postern, { ...peer.oidc, provider: 'entra' });
  const claims = await claimsOf(client);
  assert.deepEqual(
    [claims.email, claims.email_verified, claims.roles, claims.groups],
    ['ada@contoso.example', false, ['Editor'], [TENANT]],
  );
  peer.claims = { iss: peer.of('other'), tid: 'other' };
  assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid');

  const everyone = { ...(await microsoft(t, 'common')).oidc, provider: 'entra' };
  assertRefused(await postern.api('POST', '/connections', everyone), 400, 'invalid_argument', /every Microsoft tenant/);
});

test('Google: its issuer may come without the scheme', async (t) => {
  const peer = await standIn(t, { metadata: { authorization_response_iss_parameter_supported: true } });
  Object.assign(peer, { claims: { iss: new URL(peer.url).host }, callback: { iss: peer.url } });
  assert.equal(
    (await claimsOf(await clientWith(postern, { ...peer.oidc, provider: 'google', allow_anyone: true })))
      .email_verified,
    true,
  );
  assertRefused(await viaProvider((await clientWith(postern, peer.oidc)).flow()), 400, 'provider_response_invalid');
});

test('Google: allowed_domains admits no private account, except at gmail.com, and ends the grant of one', async (t) => {
  const peer = await standIn(t, { userinfo: { hd: 'example.com' } });
  const client = await clientWith(postern, { ...peer.oidc, provider: 'google', allow_anyone: true });
  const { refresh_token } = await signInVia(client);
  await postern.must('PATCH', `/connections/${client.connections[0].id}`, {
    allowed_domains: ['example.com', 'gmail.com'],
  });
  assertRefused(await client.refresh(refresh_token), 400, 'domain_not_allowed');
  for (const hd of [undefined, 'other.example', ['example.com']]) {
    peer.claims = { hd };
    assertRefused(await viaProvider(client.flow()), 403, 'domain_not_allowed', /Workspace/);
  }
  for (const claims of [{ hd: 'Example.com' }, { email: 'ada@gmail.com' }]) {
    peer.claims = claims;
    assert.equal((await client.refresh((await signInVia(client)).refresh_token)).status, 200);
  }
});

test("Google Workspace: the ID token's hd is enforced, whatever the address says", async (t) => {
  const organization = await newOrganization(postern);
  const peer = await standIn(t);
  const workspace = { ...peer.oidc, provider: 'google-workspace' };
  assertRefused(
    await postern.api('POST', '/connections', workspace),
    400,
    'invalid_argument',
    /^allowed_domains or organization_id/,
  );
  for (const [fields, domain] of [
    [{ ...workspace, allowed_domains: ['example.com'] }, 'example.com'],
    [{ ...workspace, organization_id: organization.id }, organization.domain],
    [{ ...workspace, organization_id: organization.id, provider: 'google' }, organization.domain],
  ]) {
    const client = await clientWith(postern, fields);
    Object.assign(peer, { user: { sub: '1', email: `ada@${domain}`, email_verified: true }, userinfo: { hd: domain } });
    for (const hd of [undefined, 'other.example']) {
      peer.claims = { hd };
      assertRefused(await viaProvider(client.flow()), 403, 'domain_not_allowed', /Workspace/);
    }
    peer.claims = { hd: domain };
    assert.deepEqual([(await claimsOf(client)).email_verified, peer.asked.hd], [true, domain]);
  }
});

test("an organization's social connection admits only its own domains", async (t) => {
  const organization = await newOrganization(postern);
  const peer = await standIn(t, {
    user: { id: 1 },
    emails: [{ email: 'stranger@example.org', primary: true, verified: true }],
  });
  const client = await clientWith(postern, { ...peer.oauth2, provider: 'github', organization_id: organization.id });
  assertRefused(await viaProvider(client.flow()), 403, 'domain_not_allowed');
  peer.emails.push({ email: organization.email, verified: true });
  assert.equal((await claimsOf(client)).oid, organization.id);
});

test('Okta: a thin ID token is filled from userinfo, and only the org server is asked for groups', async (t) => {
  for (const [path, scope] of [
    ['', 'openid email profile groups'],
    ['/oauth2/default', 'openid email profile'],
  ]) {
    const peer = await standIn(t, {
      path,
      user: { sub: '00u1', email: 'ada@example.com' },
      userinfo: { email_verified: true, groups: ['Everyone'] },
    });
    const claims = await claimsOf(await clientWith(postern, { ...peer.oidc, provider: 'okta' }));
    assert.deepEqual([claims.email_verified, claims.groups, peer.asked.scope], [true, ['Everyone'], scope]);
  }
});
