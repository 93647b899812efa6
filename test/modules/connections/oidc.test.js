import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { generateKeyPair } from 'jose';
import { allowed, clientWith, newOrganization, retryLink } from '../../support/connections.js';
import { Agent } from '../../support/flow.js';
import { assertRefused, freePort, send } from '../../support/http.js';
import { mockClock } from '../../support/postern.js';
import { SECRET, signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();

const usersOf = async ({ connections }) =>
  (await postern.must('GET', `/users?connection_id=${connections[0].id}`)).users;

test("a token has our id as sub, and the provider's subject, roles and groups", async (t) => {
  const peer = await standIn(t, {
    claims: { realm_access: { roles: ['editor'] } },
    userinfo: { name: 'Ada L', groups: 'staff' },
  });
  const client = await clientWith(postern, { ...peer.oidc, claim_mapping: { roles: 'realm_access.roles' } });
  const { claims, refresh_token } = await signInVia(client, { login_hint: 'ada@example.com' });
  const [user] = await usersOf(client);
  assert.deepEqual(
    [claims.sub, claims.external_sub, claims.email, claims.email_verified, claims.name, claims.roles, claims.groups],
    [user.id, 'subject-1', 'ada@example.com', true, 'Ada L', ['editor'], ['staff']],
  );
  assert.deepEqual([peer.asked.scope, peer.asked.login_hint], ['openid email profile', 'ada@example.com']);
  assert.equal((await signInVia(client)).claims.sub, user.id);
  assert.equal((await client.refresh(refresh_token)).status, 200);
});

test('two providers that assert the same subject and email give two users', async (t) => {
  const peers = [await standIn(t), await standIn(t)];
  const subjects = [];
  for (const fields of [peers[0].oidc, peers[1].oidc, peers[1].oauth2])
    subjects.push((await signInVia(await clientWith(postern, fields))).claims.sub);
  assert.equal(new Set(subjects).size, 3);

  const bridged = (
    await clientWith(postern, { type: 'bridge', name: 'B', login_url: 'https://app.example.com' })
  ).flow();
  await bridged.begin();
  assertRefused(
    await bridged.postUser({ sub: subjects[0], email: 'ada@example.com' }),
    400,
    'invalid_argument',
    /another connection/,
  );
});

test('an ID token that is wrong in any way is refused, and makes no user', async (t) => {
  for (const [spoil, cause] of [
    [{ claims: { iss: 'https://other.example' } }, /iss/],
    [{ claims: { nonce: 'other' } }, /nonce/],
    [{ claims: { nonce: undefined } }, /nonce/],
    [{ claims: { aud: 'another-client' } }, /aud/],
    [{ claims: { aud: ['postern', 'another-client'] } }, /azp/],
    [{ claims: { aud: ['postern', 'another-client'], azp: 'another-client' } }, /azp/],
    [{ claims: { exp: 1 } }, /exp/],
    [{ claims: { exp: undefined } }, /exp/],
    [{ claims: { exp: '9999999999' } }, /exp/],
    [{ claims: { iat: undefined } }, /iat/],
    [{ claims: { nbf: 9_999_999_999 } }, /nbf/],
    ...[undefined, null, 42, ''].map((sub) => [{ claims: { sub } }, /sub/]),
    [{ userinfo: { sub: undefined } }, /another user/],
    [{ metadata: { authorization_response_iss_parameter_supported: true } }, /no iss parameter/],
    [{ signingKey: (await generateKeyPair('RS256')).privateKey }, /signature/],
    [{ tokens: { id_token: undefined } }, /id_token/],
    [{ tokens: { id_token: 'not.a.jwt' } }, /refused/],
    [{ userinfo: { sub: 'someone-else' } }, /another user/],
    [{ callback: { iss: 'https://other.example' } }, /iss/],
    [{ callback: { iss: 'https://other.example', error: 'access_denied' } }, /iss/],
  ]) {
    const client = await clientWith(postern, (await standIn(t, spoil)).oidc);
    assertRefused(await viaProvider(client.flow()), 400, 'provider_response_invalid', cause);
    assert.deepEqual(await usersOf(client), []);
  }
});

test('a callback works once, in the browser that began it, at its own connection, for the latest attempt', async (t) => {
  const peer = await standIn(t);
  const [client, other] = [await clientWith(postern, peer.oidc), await clientWith(postern, peer.oidc)];
  async function atProvider() {
    const flow = client.flow();
    return Object.assign(flow, { callback: (await send((await flow.begin()).location)).location.href });
  }

  const sent = await atProvider();
  peer.requests.length = 0;
  assertRefused(await new Agent(postern).visit(sent.callback), 400, 'wrong_browser');
  assertRefused(await sent.agent.visit(sent.callback), 409, 'login_request_cancelled');
  assert.deepEqual(peer.requests, []);

  const flow = await atProvider();
  const misdirected = [
    flow.callback.replace(client.connections[0].id, other.connections[0].id),
    flow.callback.replace(/(state=\w+\.)./, '$1'),
  ];
  for (const url of misdirected) assertRefused(await flow.agent.visit(url), 400, 'invalid_state');
  const answers = await Promise.all([1, 2, 3].map(() => flow.agent.visit(flow.callback)));
  for (const { text } of answers) assert.match(text, /value="allow"/);
  assert.equal(peer.requests.filter((route) => route === '/token').length, 1);
  assertRefused(await new Agent(postern).visit(flow.callback), 400, 'wrong_browser');

  const restarted = await atProvider();
  await restarted.agent.visit(`${postern.url}/login/${/flw_\w+/.exec(restarted.agent.received.join())}/retry`);
  const outdated = await restarted.agent.visit(restarted.callback);
  assertRefused(outdated, 400, 'invalid_state', /earlier attempt/);
  await viaProvider(restarted, await restarted.agent.visit(retryLink(postern, outdated)));
  await allowed(restarted);
});

describe('a provider that fails gives a page with the cause, an event and a way to try again', {
  concurrency: true,
}, () => {
  const status = (code) => (res) => res.writeHead(code).end('<html>');
  const DISCOVERY = '/.well-known/openid-configuration';
  for (const [name, spoil, reason, cause] of [
    ['it is down at the start', { overrides: { [DISCOVERY]: status(503) } }, 'provider_unavailable', /answered 503/],
    [
      'it drops the connection',
      { overrides: { '/token': (res) => res.destroy() } },
      'provider_unavailable',
      /not available/,
    ],
    [
      'it hangs',
      { overrides: { '/token': (res) => res.write('{') } },
      'provider_unavailable',
      /did not answer in time/,
    ],
    [
      'its answer has no end',
      { overrides: { '/keys': (res) => res.end(' '.repeat(2_000_000)) } },
      'provider_unavailable',
      /larger than 1 MiB/,
    ],
    [
      'its token endpoint redirects',
      { overrides: { '/token': (res) => res.writeHead(307, { location: '/user' }).end() } },
      'provider_error',
      /307/,
    ],
    [
      'the secret has expired',
      { overrides: { '/token': status(401) } },
      'provider_credentials_refused',
      /client id or secret/,
    ],
    [
      'it refuses a scope',
      { callback: { error: 'invalid_scope', error_description: '<b>groups' } },
      'provider_error',
      /invalid_scope: &lt;b&gt;groups/,
    ],
    ['the user cancels', { callback: { error: 'access_denied' } }, 'login_cancelled', /cancelled/],
  ]) {
    test(name, async (t) => {
      const peer = await standIn(t);
      const flow = (await clientWith(postern, peer.oidc)).flow();
      Object.assign(peer, spoil);
      const departure = await flow.begin();
      const page = departure.location ? await viaProvider(flow, departure) : departure;
      assertRefused(page, reason === 'login_cancelled' ? 403 : 424, reason, cause);
      assert.match(page.text, /Return to localhost/);
      assert.equal(
        (await postern.events({ flow_id: /flw_\w+/.exec(page.text)[0], outcome: 'failure' }))[0].reason,
        reason,
      );

      Object.assign(peer, { overrides: {}, callback: {} });
      await viaProvider(flow, await flow.agent.visit(retryLink(postern, page)));
      assert.equal((await allowed(flow)).claims.external_sub, 'subject-1');
    });
  }
});

test('allowed_domains and role_scopes decide who gets in and with what, and a stranger may switch accounts', async (t) => {
  const peer = await standIn(t);
  const client = await clientWith(postern, {
    ...peer.oidc,
    allowed_domains: ['example.com'],
    role_scopes: { readers: ['todo:read'] },
  });
  const flow = client.flow();
  let departure = await flow.begin();
  for (const userinfo of [{ email: 'ada@example.org' }, { email_verified: false }, { email_verified: undefined }]) {
    peer.user = { sub: 's', email: 'ada@example.com', email_verified: true, ...userinfo };
    const page = await viaProvider(flow, departure);
    assertRefused(page, 403, 'domain_not_allowed');
    departure = await flow.agent.visit(retryLink(postern, page));
  }
  assert.deepEqual([departure.location.searchParams.get('prompt'), await usersOf(client)], ['login', []]);

  await postern.must('PATCH', `/connections/${client.connections[0].id}`, { trust_email: true });
  assert.equal((await viaProvider(flow, departure)).location.searchParams.get('error'), 'access_denied');
  peer.user.groups = ['readers'];
  assert.equal((await signInVia(client)).scope, 'todo:read');
});

test('a flag counts only for the address that it came with', async (t) => {
  for (const [options, mapping] of [
    [{ user: { sub: 's', email: 'a@example.com' }, userinfo: { email: 'b@example.com', email_verified: true } }, {}],
    [{ claims: { upn: 'boss@example.com' } }, { email: 'upn' }],
  ]) {
    const client = await clientWith(postern, { ...(await standIn(t, options)).oidc, claim_mapping: mapping });
    assert.equal((await signInVia(client)).claims.email_verified, false);
  }
});

test("an organization's provider puts users only into that organization, and verifies only its domains", async (t) => {
  const advance = mockClock(t);
  const [own, other] = [await newOrganization(postern), await newOrganization(postern)];
  const peer = await standIn(t, { claims: { tenant: other.external_id } });
  const client = await clientWith(postern, {
    ...peer.oidc,
    organization_id: own.id,
    organization_claim: 'tenant',
    allow_guests: true,
  });
  let tokens;
  for (const [email, isVerified] of [
    ['guest@example.org', false],
    [own.email, true],
  ]) {
    peer.user.email = email;
    tokens = await signInVia(client);
    assert.deepEqual(
      [tokens.claims.oid, tokens.claims.external_oid, tokens.claims.email_verified],
      [own.id, own.external_id, isVerified],
    );
  }
  advance(7 * 86_400);
  assertRefused(await client.refresh(tokens.refresh_token), 400, 'grant_expired');

  peer.user.email = 'ada@example.com';
  assert.equal(
    (await signInVia(await clientWith(postern, { ...peer.oidc, organization_claim: 'tenant' }))).claims.oid,
    other.id,
  );
});

test('plain OAuth 2 takes a numeric id, a form as its answer, and no address at all', async (t) => {
  const peer = await standIn(t, { user: { id: 42, username: 'ada' } });
  const client = await clientWith(postern, { ...peer.oauth2, scopes: 'read' });
  peer.overrides['/token'] = (res) =>
    res.setHeader('content-type', 'application/x-www-form-urlencoded').end('access_token=provider-access-token');
  const flow = client.flow();
  assert.match((await viaProvider(flow)).text, /Signed in as <strong><bdi>ada</);
  const { claims } = await allowed(flow);
  assert.deepEqual([claims.external_sub, claims.email, peer.asked.scope], ['42', undefined, 'read']);

  for (const user of [{ name: 'No id' }, { id: 2 ** 60 }, { id: ['a', 'b'] }]) {
    peer.user = user;
    assertRefused(await viaProvider(client.flow()), 400, 'subject_missing');
  }
});

test('a connection is checked when it is saved', async (t) => {
  const peer = await standIn(t, { secretIn: 'body' });
  const save = (fields) => postern.api('POST', '/connections', { default: false, ...peer.oidc, ...fields });
  for (const [fields, cause] of [
    [{ issuer: `http://localhost:${await freePort()}` }, /^issuer does not work.*nothing listens/],
    [{ issuer: `${peer.url}/tenant` }, /answered 404/],
    [{ issuer: peer.url.replace('localhost', '127.0.0.1') }, /names another issuer/],
    [{ issuer: 'http://idp.example.com' }, /^issuer must use https/],
    [{ client_secret: null }, /^client_secret is required/],
    [{ login_url: peer.url }, /^login_url is not known here/],
    [{ claim_mapping: { e_mail: 'x' } }, /^claim_mapping.e_mail is not known here; use sub, email/],
    [{ organization_id: 'org_none' }, /not an organization/],
  ]) {
    assertRefused(await save(fields), 400, 'invalid_argument', cause);
  }
  assert.match(
    (await save({ client_secret: 'wrong' })).body.warnings[0],
    /does not accept this connection's client id or secret/,
  );
  for (const issuer of [`${peer.url}/`, ` ${peer.url}/.well-known/openid-configuration`]) {
    const { connection } = (await save({ issuer })).body;
    assert.equal(connection.token_endpoint_auth_method, 'client_secret_post');
    await signInVia(await clientWith(postern, connection));
  }
  await signInVia(await clientWith(postern, (await standIn(t, { secretIn: 'header' })).oauth2));
});

test('its secret is never shown or stored in clear, and never follows a changed URL', async (t) => {
  const [peer, next] = [await standIn(t), await standIn(t)];
  for (const [fields, change] of [
    [peer.oidc, { issuer: next.url }],
    [peer.oauth2, { token_url: `${next.url}/token` }],
  ]) {
    const client = await clientWith(postern, fields);
    const route = `/connections/${client.connections[0].id}`;
    const { refresh_token } = await signInVia(client);
    next.requests.length = 0;
    assertRefused(
      await postern.api('PATCH', route, change),
      400,
      'invalid_argument',
      /^client_secret must be given again/,
    );
    assertRefused(
      await postern.api('PATCH', route, { type: 'saml' }),
      400,
      'invalid_argument',
      /^type cannot be changed/,
    );
    assert.deepEqual(next.requests, []);

    peer.requests.length = 0;
    await postern.must('PATCH', route, { name: 'Renamed' });
    assert.deepEqual([peer.requests, (await client.refresh(refresh_token)).status], [[], 200]);
    assert.match(
      (await postern.must('PATCH', route, { ...change, client_secret: SECRET, same_provider: true })).warnings[0],
      /signed out/,
    );
    assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
  }
  const all = [
    await postern.stored(),
    ...postern.logs,
    JSON.stringify(await postern.must('GET', '/connections?page_size=100')),
  ].join();
  assert.ok(all.includes(peer.url) && !all.includes(SECRET) && !all.includes('provider-access-token'));
});
