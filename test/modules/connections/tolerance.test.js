import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeJwt, exportJWK, exportSPKI, generateKeyPair, UnsecuredJWT } from 'jose';
import { allowed, clientWith } from '../../support/connections.js';
import { Agent } from '../../support/flow.js';
import { assertRefused, send } from '../../support/http.js';
import { SECRET, signInVia, standIn, viaProvider } from '../../support/stand-in.js';
import { cliOf, sharedServer } from '../../support/suite.js';

// What real providers send, as their documentation and public bug reports describe it.

const { postern } = await sharedServer();
const other = await generateKeyPair('ES256');
const answer =
  (status, body, type = 'application/json') =>
  (res) =>
    res.writeHead(status, { 'content-type': type }).end(typeof body === 'string' ? body : JSON.stringify(body));

async function connected(t, options, fields, type = 'oidc') {
  const peer = await standIn(t, options);
  const client = await clientWith(postern, { ...peer[type], ...fields });
  return { peer, client, claims: async () => (await signInVia(client)).claims, page: () => viaProvider(client.flow()) };
}

test('a token answer may bend the RFC, as long as it is clear', async (t) => {
  const bent = [
    (tokens) => answer(200, { ...tokens, scope: ['openid', 'email'] }),
    (tokens) => answer(200, { ...tokens, scope: null, refresh_token: null, expires_in: null, token_type: null }),
    (tokens) => answer(200, { ...tokens, expires_in: '3600', token_type: 'user', refresh_token: '' }),
    (tokens) => answer(200, { ...tokens, error: '', expires_in: -1 }),
    (tokens) => answer(200, { ...tokens, error: { code: 'ok', message: '' } }),
    (tokens) => answer(201, tokens),
    (tokens) => answer(200, `\ufeff${JSON.stringify(tokens)}`, 'text/html'),
    (tokens) => answer(200, `${new URLSearchParams(tokens)}&scope=openid email\n`, 'text/plain'),
    (tokens) => answer(200, { code: 0, data: tokens }),
  ];
  for (const type of ['oidc', 'oauth2']) {
    const { peer, claims } = await connected(t, {}, {}, type);
    for (const bend of bent) {
      peer.sendTokens = (res, tokens) => bend(tokens)(res);
      assert.equal((await claims()).external_sub, 'subject-1', String(bend));
    }
  }
});

test("Slack's user signs in with their own token, and its errors with 200 are named", async (t) => {
  const tokens = {
    access_token: undefined,
    token_type: undefined,
    authed_user: { access_token: 'provider-access-token' },
  };
  const { peer, claims, page } = await connected(t, { tokens, user: { ok: true, user_id: 'U1' } }, {}, 'oauth2');
  assert.equal((await claims()).external_sub, 'U1');
  peer.user = { ok: false, error: 'account_inactive' };
  assertRefused(await page(), 424, 'provider_error', /account_inactive/);
  peer.tokens = { access_token: 'xoxb-1', token_type: 'Bearer' };
  assertRefused(await page(), 400, 'provider_response_invalid', /only a bot/);
});

test('userinfo is asked only for what the ID token lacks', async (t) => {
  for (const [options, fields, isAsked] of [
    [{}, {}, false],
    [{ claims: { name: undefined } }, {}, true],
    [{ claims: { name: 'Ada', email_verified: undefined } }, {}, true],
    [{ metadata: { claims_supported: ['groups'] } }, {}, true],
    [{}, { scopes: 'openid groups' }, true],
    [{}, { role_scopes: { staff: ['todo:read'] } }, true],
    [{}, { claim_mapping: { groups: 'groups' } }, true],
    [{}, { organization_claim: 'org' }, true],
  ]) {
    const { peer, claims } = await connected(
      t,
      { claims: { name: 'Ada' }, userinfo: { groups: ['staff'] }, ...options },
      fields,
    );
    const { groups } = await claims();
    assert.deepEqual([peer.requests.includes('/user'), groups], isAsked ? [true, ['staff']] : [false, undefined]);
  }
});

test('a userinfo that fails keeps nobody out, unless it alone says who they are or what they may do', async (t) => {
  const adfs = { user: { sub: 'pairwise', upn: 'ada@corp.example' }, overrides: { '/user': answer(401, '') } };
  const { peer, claims } = await connected(t, adfs, { claim_mapping: { email: 'upn' } });
  for (const failure of [answer(401, ''), answer(403, {}), answer(500, ''), answer(200, '<html>', 'text/html')]) {
    peer.overrides = { '/user': failure };
    assert.equal((await claims()).email, 'ada@corp.example');
  }
  for (const [fields, failure, reason] of [
    [{}, answer(401, ''), 'provider_error'],
    [{ claim_mapping: { email: 'upn' }, organization_claim: 'org' }, answer(401, ''), 'provider_error'],
    [{ claim_mapping: { email: 'upn', roles: 'app_roles' } }, answer(503, ''), 'provider_unavailable'],
  ]) {
    const { page, client } = await connected(t, { ...adfs, overrides: { '/user': failure } }, fields);
    assertRefused(await page(), 424, reason);
    const [{ hint }] = await postern.events({ client_id: client.id, outcome: 'failure' });
    assert.match(hint, /the ID token has no (email|organization|roles).* upn/);
  }
});

test("trust_email does not outweigh the provider's no, wherever it says it", async (t) => {
  const [email, name] = ['bo@corp.example', 'Bo'];
  for (const [claims, userinfo, claim_mapping] of [
    [{ upn: email, name }, { email, email_verified: false }, { email: 'upn' }],
    [
      { emails: [email], name },
      { email, email_verified: false },
    ],
    [{ email: '', email_verified: false }, { email }],
  ]) {
    const fields = { trust_email: true, allowed_domains: ['corp.example'], claim_mapping };
    assertRefused(
      await (await connected(t, { user: { sub: 's' }, claims, userinfo }, fields)).page(),
      403,
      'domain_not_allowed',
    );
  }
});

test('signed userinfo counts only if the provider signed it for this client and this user', async (t) => {
  const { peer, claims, page } = await connected(t, { user: { sub: 'subject-1' } });
  const profile = { aud: 'postern', email: 'ada@example.com' };
  const serve = (jwt) => Object.assign(peer.overrides, { '/user': answer(200, jwt, 'application/jwt') });
  serve(await peer.assertion(profile, { typ: 'JWT' }));
  assert.equal((await claims()).email, 'ada@example.com');
  for (const [jwt, cause] of [
    [await peer.assertion({ ...profile, aud: 'another' }), /another client/],
    [await peer.assertion({ ...profile, iss: 'https://other.example' }), /another issuer/],
    [await peer.assertion({ ...profile, sub: 'another' }), /another user/],
    [await peer.assertion({ ...profile, exp: 1 }), /exp/],
    [await peer.assertion(profile, {}, (await generateKeyPair('RS256')).privateKey), /signature/],
    [new UnsecuredJWT({ ...profile, sub: 'subject-1' }).encode(), /algorithm none/],
    [`${Buffer.from('{"alg":"RSA-OAEP","enc":"A128GCM"}').toString('base64url')}.a.b.c.d`, /encrypted/],
  ]) {
    serve(jwt);
    assertRefused(await page(), 400, 'provider_response_invalid', cause);
  }
});

test('Azure AD B2C: discovery_url, no access token, emails, and no subject that all users share', async (t) => {
  const peer = await standIn(t, { path: '/acme/b2c_1_signin/v2.0', tokens: { access_token: undefined } });
  Object.assign(peer, { issuer: `${peer.origin}/tenant-id/v2.0/`, user: { sub: 's', emails: ['ada@example.com'] } });
  const discovery_url = `${peer.url}/.well-known/openid-configuration?p=signin`;
  for (const [fields, cause] of [
    [{ issuer: peer.url }, /names another issuer.*tenant-id.*discovery_url to http.*b2c_1_signin/],
    [{ issuer: peer.issuer }, /answered 404.*set discovery_url/],
    [{ issuer: discovery_url }, /no query.*discovery_url/],
    [{ issuer: peer.url, discovery_url }, /^discovery_url does not work.*names another issuer/],
  ])
    assertRefused(
      await postern.api('POST', '/connections', { ...peer.oidc, ...fields }),
      400,
      'invalid_argument',
      cause,
    );

  const client = await clientWith(postern, { ...peer.oidc, issuer: peer.issuer, discovery_url });
  const { claims, refresh_token } = await signInVia(client);
  assert.deepEqual([claims.external_sub, claims.email, claims.email_verified], ['s', 'ada@example.com', false]);
  peer.user = { sub: 'Not supported currently. Use oid claim.', oid: 'object-1' };
  assertRefused(await viaProvider(client.flow()), 400, 'subject_missing');

  // It decides where the secret goes, and whose keys count.
  const [{ id }] = client.connections;
  const moved = { discovery_url: discovery_url.replace('p=signin', 'p=other') };
  const refused = await cliOf(postern).run(`connections update ${id} --discovery-url ${moved.discovery_url}`);
  assert.match(refused.stderr, /must be given again/);
  assertRefused(await postern.api('PATCH', `/connections/${id}`, { ...moved, client_secret: SECRET }), 409, 'conflict');
  await postern.must('PATCH', `/connections/${id}`, { ...moved, client_secret: SECRET, same_provider: true });
  assertRefused(await client.refresh(refresh_token), 400, 'invalid_grant');
});

test('an ID token may have any algorithm that its provider declares, but never none, nor a public key as its secret', async (t) => {
  const hmac = { header: { alg: 'HS256' }, signingKey: Buffer.from(SECRET) };
  const declaring = (...algs) => ({ id_token_signing_alg_values_supported: algs });
  const { peer, claims, page } = await connected(t, {
    ...hmac,
    metadata: { ...declaring('HS256'), jwks_uri: undefined },
  });
  assert.equal((await claims()).external_sub, 'subject-1');

  peer.metadata = declaring('RS256');
  assertRefused(
    await page(),
    400,
    'provider_response_invalid',
    /algorithm HS256, which its OpenID configuration does not/,
  );
  Object.assign(peer, {
    metadata: declaring('RS256', 'HS256', 'none'),
    signingKey: Buffer.from(await exportSPKI(peer.publicKey)),
  });
  assertRefused(await page(), 400, 'provider_response_invalid', /HS256 signature/);
  peer.sendTokens = (res, tokens) =>
    answer(200, { ...tokens, id_token: new UnsecuredJWT(decodeJwt(tokens.id_token)).encode() })(res);
  assertRefused(await page(), 400, 'provider_response_invalid', /algorithm none/);
});

test('the key is found among several that fit, and among those of one Entra ID application', async (t) => {
  const signed = { metadata: { id_token_signing_alg_values_supported: ['ES256'] }, signingKey: other.privateKey };
  const [right, wrong] = [
    await exportJWK(other.publicKey),
    await exportJWK((await generateKeyPair('ES256')).publicKey),
  ];
  const { peer, claims } = await connected(t, signed);
  peer.overrides['/keys'] = answer(200, {
    keys: [{ kty: 'unknown' }, ...[wrong, right, right].map((key) => ({ ...key, kid: 'k' }))],
  });
  for (const kid of ['k', undefined]) {
    peer.header = { alg: 'ES256', kid };
    assert.equal((await claims()).external_sub, 'subject-1');
  }

  const keys = (res, { appid }) => answer(200, { keys: appid === 'postern' ? [{ ...right, kid: 'k' }] : [] })(res);
  const entra = await connected(
    t,
    { ...signed, header: { alg: 'ES256' }, overrides: { '/keys': keys } },
    { provider: 'entra' },
  );
  assert.equal((await entra.claims()).external_sub, 'subject-1');
});

test('a code may come by POST, with the name that Apple sends beside it, and only the browser that posted it goes on', async (t) => {
  const user = JSON.stringify({ name: { firstName: 'Ada', lastName: 'L' }, email: 'boss@example.com', sub: 'boss' });
  for (const type of ['oidc', 'oauth2']) {
    const fields = { authorization_params: { response_mode: 'form_post' } };
    const { peer, client, claims, page } = await connected(t, { callback: { user } }, fields, type);
    const { name, email, external_sub } = await claims();
    assert.deepEqual([name, email, external_sub], ['Ada L', 'ada@example.com', 'subject-1']);

    const flow = client.flow();
    const { origin, pathname, searchParams } = (await send((await flow.begin()).location)).location;
    const post = (more) => send(origin + pathname, { form: { ...Object.fromEntries(searchParams), ...more } });
    const { location } = await post();
    assert.doesNotMatch(location.href, new RegExp(searchParams.get('code')));
    assert.match((await post({ code: 'guessed' })).location.href, /restart/);
    assertRefused(await flow.agent.visit(location.origin + location.pathname), 400, 'invalid_verifier');
    assertRefused(await new Agent(postern).visit(location), 400, 'wrong_browser');
    assertRefused(await flow.agent.visit(location), 409, 'login_request_cancelled');

    peer.callback = { error: 'user_cancelled_authorize' };
    assertRefused(await page(), 403, 'login_cancelled');
  }
  const fields = { ...(await standIn(t)).oidc, authorization_params: { response_mode: 'fragment' } };
  assertRefused(await postern.api('POST', '/connections', fields), 400, 'invalid_argument', /query or form_post/);
});

test("roles and groups are read from Zitadel's keys and Cognito's strings, and no other string is split", async (t) => {
  const { peer, claims } = await connected(t, {}, { claim_mapping: { groups: 'custom:groups' } });
  for (const [given, expected] of [
    [{ roles: { sales: { 312: 'acme.example' }, admin: false, owner: {} } }, [['sales'], undefined]],
    [{ 'custom:groups': '[two, R%26D+team]' }, [undefined, ['two', 'R&D team']]],
    [{ 'custom:groups': '["a,b","c"]' }, [undefined, ['a,b', 'c']]],
    [{ 'custom:groups': 'CN=a,admin', roles: '["admin"]' }, [['["admin"]'], ['CN=a,admin']]],
  ]) {
    peer.claims = given;
    const { roles, groups } = await claims();
    assert.deepEqual([roles, groups], expected);
  }
});

test('a user whose groups Entra ID left out signs in, and the event says why they have none', async (t) => {
  const { client } = await connected(t, { claims: { _claim_names: { groups: 'src1' } } }, { provider: 'entra' });
  const flow = client.flow();
  await viaProvider(flow);
  assert.equal((await allowed(flow)).claims.groups, undefined);
  const [{ hint }] = await postern.events({ client_id: client.id, type: 'login.callback' });
  assert.match(hint, /the user has too many/);
});
