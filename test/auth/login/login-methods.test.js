import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allowed, atSignIn, clientWith, newOrganization, submit } from '../../support/connections.js';
import { USER } from '../../support/flow.js';
import { assertRefused } from '../../support/http.js';
import { standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const BRIDGE = { type: 'bridge', name: 'Our login', login_url: 'https://app.example.com/login' };
const PASSWORDS = { type: 'password', name: 'Passwords' };
const PASSWORD = 'four plain words long';
const buttonsOf = ({ text }) => [...text.matchAll(/Continue with <bdi>([^<]+)/g)].map(([, name]) => name);

/** A resource with the customer's login, a social login, passwords and one organization's provider. */
async function withAll(t) {
  const [organization, social, sso] = [await newOrganization(postern), await standIn(t), await standIn(t)];
  sso.user.email = organization.email;
  const client = await clientWith(
    postern,
    BRIDGE,
    { ...social.oidc, provider: 'google', name: 'Google', allow_anyone: true },
    PASSWORDS,
    {
      ...sso.oidc,
      name: 'Secret customer',
      organization_id: organization.id,
    },
  );
  const [bridge, google, passwords, own] = client.connections;
  return { client, organization, social, sso, bridge, google, passwords, own };
}

test("the page offers each way but names no organization's provider, which an address leads to", async (t) => {
  const { client, organization, sso, own } = await withAll(t);
  const flow = await atSignIn(client);
  assert.deepEqual(buttonsOf(flow.page), ['Our login', 'Google']);
  assert.doesNotMatch(flow.page.text, /Secret customer|type="password"/);
  const page = flow.page;
  assertRefused(await submit(flow, { connection: own.id }), 403, 'connection_disabled');

  await viaProvider(
    flow,
    await submit(Object.assign(flow, { page }), { email: ` ${organization.email.toUpperCase()}` }),
  );
  assert.deepEqual(
    [(await allowed(flow)).claims.oid, sso.asked.login_hint],
    [organization.id, organization.email.toUpperCase()],
  );
});

test('login_hint skips the field, and one that leads nowhere is ignored', async (t) => {
  const { client, organization, sso, passwords, google, own } = await withAll(t);
  assert.equal((await client.flow({ login_hint: organization.email }).begin()).location.origin, sso.origin);
  assert.match(
    (await (await clientWith(postern, passwords, own)).flow({ login_hint: 'bob@example.com' }).begin()).text,
    /value="bob@example.com".*type="password"/s,
  );

  const flow = await atSignIn(await clientWith(postern, google, own), { login_hint: 'bob@example.com' });
  assert.match(flow.page.text, /Work email.*value="bob@example.com"/s);
  assertRefused(
    await submit(flow, { email: '"><b>@example.com' }),
    400,
    'unknown_email_domain',
    /value="&quot;&gt;&lt;b&gt;/,
  );
  assert.equal((await client.flow({ login_hint: 'no address' }).begin()).status, 200);
});

test("beside single sign-on, any other address leads to the product's own login", async (t) => {
  const { bridge, own } = await withAll(t);
  const flow = await atSignIn(await clientWith(postern, bridge, own));
  const { location } = await submit(flow, { email: 'ann@shop.example' });
  assert.deepEqual(
    [location.origin + location.pathname, location.searchParams.get('login_hint')],
    [bridge.login_url.split('?')[0], 'ann@shop.example'],
  );
});

test('with passwords too, an address does not show whether it has a password, and a button leads to the field', async (t) => {
  const { client, passwords } = await withAll(t);
  await postern.must('POST', '/users', { connection_id: passwords.id, email: 'ann@shop.example', password: PASSWORD });
  const flow = await atSignIn(client, { login_hint: 'ann@shop.example' });
  for (const email of ['ann@shop.example', 'bob@shop.example'])
    assert.equal((await submit(flow, { email })).location.origin, 'https://app.example.com');
  assert.match((await submit(flow, { email: 'ann@shop.example', connection: passwords.id })).text, /type="password"/);
  assertRefused(await submit(flow, { email: 'ann@shop.example', password: '' }), 400, 'wrong_password', /Enter your/);
  await submit(flow, { email: 'ann@shop.example', password: PASSWORD });
  assert.equal((await allowed(flow)).claims.email, 'ann@shop.example');
});

test('one way is gone to at once, and a disabled one is no way', async (t) => {
  const { sso, own, google } = await withAll(t);
  const client = await clientWith(postern, own, google);
  await postern.must('PATCH', `/connections/${google.id}`, { disabled: true });
  assert.equal((await client.flow().begin()).location.origin, sso.origin);
});

test('the user can go back and choose another way, which voids the first', async (t) => {
  const { client, bridge, google } = await withAll(t);
  const flow = await atSignIn(client);
  flow.readLoginUrl((await submit(flow, { connection: bridge.id })).location);
  const departure = await submit(flow, { connection: google.id });
  assertRefused(await flow.postUser(), 404, 'unknown_login_request');
  await viaProvider(flow, departure);
  assert.equal((await allowed(flow)).claims.external_sub, 'subject-1');
});

test('an address in an SSO domain cannot get round its provider by a social login', async (t) => {
  const { organization, social, google, own } = await withAll(t);
  const client = await clientWith(postern, google);
  await postern.must('PATCH', `/connections/${own.id}`, { disabled: true });
  for (const user of [
    { email: organization.email, email_verified: true },
    { email: organization.email.toUpperCase(), email_verified: false },
    { email: `${organization.email}.` },
  ]) {
    social.user = { sub: 's', ...user };
    assertRefused(await viaProvider(client.flow()), 403, 'sso_required');
  }
});

test('nor by a password, nor by a grant from before the domain was added; the bridge answers for itself', async (t) => {
  const { client, organization, sso, passwords, bridge } = await withAll(t);
  const email = `ada@later.${organization.domain}`;
  await postern.must('POST', '/users', { connection_id: passwords.id, email, password: PASSWORD });
  const alone = await clientWith(postern, passwords);
  const before = await atSignIn(alone);
  await submit(before, { email, password: PASSWORD });
  const { refresh_token } = await allowed(before);

  await postern.must('POST', `/organizations/${organization.id}/domains`, { domain: `later.${organization.domain}` });
  assertRefused(await alone.refresh(refresh_token), 400, 'sso_required');
  assertRefused(await submit(await atSignIn(alone), { email, password: PASSWORD }), 403, 'sso_required');
  assert.equal((await submit(await atSignIn(client), { email, password: PASSWORD })).location.origin, sso.origin);
  assert.match(
    (await postern.must('POST', '/users', { connection_id: passwords.id, email: organization.email })).warnings[0],
    /cannot sign in/,
  );
  assert.equal((await (await clientWith(postern, bridge)).signIn({ ...USER, email })).claims.email, email);
});

test('an organization with two providers lets its user choose', async (t) => {
  const { organization, own, google } = await withAll(t);
  const next = await standIn(t);
  const client = await clientWith(postern, own, google, {
    ...next.oidc,
    name: 'New provider',
    organization_id: organization.id,
  });
  const flow = await atSignIn(client);
  assert.deepEqual(buttonsOf(await submit(flow, { email: organization.email })), [
    'Secret customer',
    'New provider',
    'Google',
  ]);
  assert.equal(
    (await submit(flow, { email: organization.email, connection: client.connections[2].id })).location.origin,
    next.origin,
  );
});

test("an organization's bridge puts users into that organization only", async () => {
  const { id, external_id } = await newOrganization(postern);
  const client = await clientWith(postern, { ...BRIDGE, organization_id: id });
  const { claims } = await client.signIn({ ...USER, organization_external_id: 'elsewhere' });
  assert.deepEqual([claims.oid, claims.external_oid], [id, external_id]);
});

test('a domain has one organization, is taken as people paste it, and only an admin changes what it guards', async (t) => {
  const { organization } = await withAll(t);
  const other = await newOrganization(postern);
  const route = `/organizations/${other.id}/domains`;
  const add = (domain, token) => postern.api('POST', route, { domain }, token);
  for (const domain of [
    ` @${organization.domain.toUpperCase()}`,
    `https://${organization.domain}/`,
    `${organization.domain}.`,
  ]) {
    assertRefused(await add(domain), 409, 'conflict', new RegExp(organization.id));
  }
  for (const domain of ['gmail.com', 'ada@example.com', 'com', '*.example.com'])
    assertRefused(await add(domain), 400, 'invalid_argument');
  const { domain } = (await add('Bücher.example')).body;
  assert.equal(domain.domain, 'xn--bcher-kva.example');
  assertRefused(
    await postern.api('DELETE', `/organizations/${organization.id}/domains/${domain.id}`),
    404,
    'not_found',
  );

  const token = await postern.tokenOf(await postern.credential('postern:clients'));
  assertRefused(await add('more.example', token), 403, 'insufficient_scope');
  for (const path of [`${route}/${domain.id}`, `/organizations/${organization.id}`]) {
    assertRefused(await postern.api('DELETE', path, undefined, token), 403, 'insufficient_scope');
  }
});
