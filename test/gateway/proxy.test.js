import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decodeProtectedHeader } from 'jose';
import { validateIdentityToken, validateToken } from '../../dist/src/sdk/index.js';
import { USER } from '../support/flow.js';
import { hintHeader, newGateway, reasonOf, reply, request, toolCall } from '../support/gateway.js';
import { freePort, send } from '../support/http.js';
import { mockClock } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { serveHttps } from '../support/tls.js';

const { postern, newClient } = await sharedServer();
const bearerOf = ({ headers }) => headers.authorization?.slice('Bearer '.length);

test('a call with no token gets the challenge, which leads to the metadata and the issuer', async (t) => {
  const { post, url, resource, upstream } = await newGateway(t, postern, { slug: 'Notes' });
  assert.equal(url, `${postern.url}/mcp/notes`);
  const { status, headers } = await post();
  const metadataUrl = `${postern.url}/.well-known/oauth-protected-resource/mcp/notes`;
  assert.deepEqual(
    [status, headers.get('www-authenticate')],
    [401, `Bearer resource_metadata="${metadataUrl}", scope="todo:read todo:write"`],
  );
  const metadata = await send(metadataUrl);
  assert.deepEqual([metadata.body.resource, metadata.body.authorization_servers], [url, [resource.issuer]]);
  assert.equal(metadata.headers.get('access-control-allow-origin'), '*');
  assert.deepEqual(reasonOf(await send(`${postern.url}/mcp/nothing`, { json: {} })), [404, 'not_found']);
  assert.deepEqual([upstream.seen, await postern.events({ resource_id: resource.id, outcome: 'failure' })], [[], []]);
});

test("the upstream gets the caller's bytes and an identity token, and nothing else of theirs", async (t) => {
  const { post, client, upstream, resource, url } = await newGateway(t, postern, {
    upstream_headers: { 'X-Api-Key': 'the-upstream-key' },
  });
  const tokens = await client.signIn({ ...USER, roles: ['editor'] }, { resource: url });
  const body =
    '{ "jsonrpc":"2.0", "id":12345678901234567890, "method":"tools/call", "params":{"name":"é","arguments":{"a":1.0,"A":"\\u0000"}}}';
  const own = {
    cookie: 'a=b',
    origin: postern.url,
    'x-api-key': 'mine',
    'x-forwarded-user': 'admin',
    'mcp-param-region': 'eu',
    ...hintHeader({ subject: USER.sub }),
  };
  assert.equal((await post(tokens, body, own)).status, 200);

  const [seen] = upstream.seen;
  assert.equal(seen.body, body);
  const names =
    'accept accept-encoding accept-language authorization connection content-length content-type host mcp-param-region user-agent x-api-key x-request-id';
  assert.deepEqual(Object.keys(seen.headers).sort(), names.split(' '));
  assert.equal(seen.headers['x-api-key'], 'the-upstream-key');

  const [token, expected] = [bearerOf(seen), { issuer: resource.issuer, audience: upstream.url }];
  const claims = await validateIdentityToken(token, expected);
  assert.equal(decodeProtectedHeader(token).typ, 'postern-identity+jwt');
  assert.deepEqual(
    [claims.sub, claims.roles, claims.client_id, claims.exp - claims.iat],
    [USER.sub, ['editor'], client.id, 300],
  );
  await assert.rejects(validateToken(token, expected), /not an access token/);
  await assert.rejects(validateIdentityToken(tokens.access_token, { ...expected, audience: url }), /identity token/);
  assert.deepEqual(reasonOf(await post({ access_token: token })), [401, 'invalid_token']);
  assert.deepEqual(await postern.introspect(token), { active: false });
});

test('with forward none, the upstream gets only the fixed headers, over one pooled connection', async (t) => {
  const { post, client, upstream, change } = await newGateway(t, postern, { forward: 'none' });
  const tokens = await client.signIn();
  await post(tokens);
  await change({ upstream_headers: { Authorization: 'Bearer fixed' } });
  await post(tokens);
  assert.deepEqual(upstream.seen.map(bearerOf), [undefined, 'fixed']);
  assert.equal(upstream.seen[0].port, upstream.seen[1].port);
});

test('a token of another resource, a management token, an ID token and an expired one are refused', async (t) => {
  const { post, client, upstream } = await newGateway(t, postern);
  const tokens = await client.signIn(USER, { scope: 'openid todo:read' });
  const foreign = await (await newClient({ resource: { token_issuer: 'root' } })).signIn();
  const management = await postern.tokenOf(await postern.credential('postern:admin'));
  for (const access_token of [foreign.access_token, management, tokens.id_token, tokens.refresh_token])
    assert.deepEqual(reasonOf(await post({ access_token })), [401, 'invalid_token']);
  mockClock(t)(3601);
  assert.match(
    (await post(tokens)).headers.get('www-authenticate'),
    /^Bearer error="invalid_token".*expired.*resource_metadata=/,
  );
  assert.deepEqual(upstream.seen, []);
});

test("a machine client passes if it is the resource's own or an admin gave it the audience, and none gets the upstream's", async (t) => {
  const { post, resource, url, upstream } = await newGateway(t, postern);
  const { organization } = await postern.must('POST', '/organizations', { display_name: 'Acme' });
  const ofOrganization = `/organizations/${organization.id}/clients`;
  async function machine(route, fields) {
    const { client, plain_secret } = await postern.must('POST', route, { name: 'Agent', ...fields });
    return { access_token: await postern.tokenOf({ ...client, client_secret: plain_secret }) };
  }
  const own = await machine(`/resources/${resource.id}/clients`);
  assert.equal((await post(own)).status, 200);
  assert.equal((await post(await machine(ofOrganization, { audience: [url] }))).status, 200);
  assert.deepEqual(reasonOf(await post(await machine(ofOrganization, { id: resource.id }))), [401, 'invalid_token']);
  assert.deepEqual(reasonOf(await post(own, undefined, hintHeader({ subject: 'x' }))), [401, 'not_comparable']);
  const { status, body } = await postern.api('POST', ofOrganization, { name: 'Round', audience: [`${upstream.url}/`] });
  assert.deepEqual([status, /upstream_url/.test(body.message)], [400, true]);
});

test('a page must be listed, and can then read the challenge and the session id', async (t) => {
  const listed = {
    allowed_origins: ['https://Inspector.example.com/page'],
    embed_origins: ['https://app.example.com'],
  };
  const { post, client, url, upstream } = await newGateway(t, postern, listed);
  const tokens = await client.signIn();
  for (const origin of ['https://evil.example.com', 'null', 'https://app.example.com:8443']) {
    const answer = await post(tokens, undefined, { origin });
    assert.deepEqual(
      [...reasonOf(answer), answer.headers.get('access-control-allow-origin')],
      [403, 'origin_not_allowed', null],
    );
  }
  assert.deepEqual(upstream.seen, []);
  for (const origin of ['https://inspector.example.com', 'https://app.example.com']) {
    const preflight = await send(url, {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-headers': 'authorization,mcp-name' },
    });
    assert.deepEqual(
      [preflight.status, preflight.headers.get('access-control-allow-headers')],
      [204, 'authorization,mcp-name'],
    );
    for (const { headers } of [
      await post(undefined, undefined, { origin }),
      await post(tokens, undefined, { origin }),
    ]) {
      assert.equal(headers.get('access-control-allow-origin'), origin);
      assert.match(headers.get('access-control-expose-headers'), /WWW-Authenticate, Mcp-Session-Id/);
    }
  }
});

test("the upstream's status and body pass, but it cannot set a cookie, redirect or serve a page here", async (t) => {
  const { post, client, upstream } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const hostile = {
    'content-type': 'text/html',
    'set-cookie': 'a=b',
    refresh: '0;url=/x',
    'www-authenticate': 'Bearer',
    'access-control-allow-origin': '*',
  };
  upstream.answer = (res) =>
    res.writeHead(403, { ...hostile, 'mcp-protocol-version': '2025-11-25' }).end('<script>1</script>');
  const { status, headers, text } = await post(tokens);
  assert.deepEqual([status, text, headers.get('mcp-protocol-version')], [403, '<script>1</script>', '2025-11-25']);
  assert.deepEqual(
    Object.keys(hostile).map((name) => headers.get(name)),
    ['text/plain; charset=utf-8', null, null, null, null],
  );
  assert.match(headers.get('content-security-policy'), /; sandbox$/);
  assert.equal(headers.get('x-content-type-options'), 'nosniff');

  upstream.answer = (res) => res.writeHead(202).end();
  const accepted = await post(tokens, { jsonrpc: '2.0', method: 'notifications/initialized' });
  assert.deepEqual([accepted.status, accepted.text], [202, '']);

  for (const [code, more, reason] of [
    [307, { location: '/elsewhere' }, 'upstream_response_invalid'],
    [200, { 'content-encoding': 'compress' }, 'upstream_response_invalid'],
    [401, {}, 'upstream_unauthorized'],
  ]) {
    upstream.answer = (res) => res.writeHead(code, more).end();
    assert.deepEqual(reasonOf(await post(tokens)), [502, reason]);
  }
});

test('an upstream that is down is 502, and one that is slow 504, with a JSON-RPC error and a hint for the operator', async (t) => {
  const { post, client, upstream, change, calls, resource } = await newGateway(t, postern, { timeout: 1 });
  const tokens = await client.signIn();
  upstream.answer = (res, { body }) =>
    body.includes('headers') && res.writeHead(200, { 'content-type': 'application/json' }).flushHeaders();
  for (const answer of await Promise.all([
    post(tokens, toolCall('silent', {}, 'a')),
    post(tokens, toolCall('headers', {}, 'a')),
  ]))
    assert.deepEqual(
      [...reasonOf(answer), answer.body.id, answer.body.error.code],
      [504, 'upstream_timeout', 'a', -32603],
    );

  upstream.answer = (res) => res.writeHead(404).end();
  await post(tokens, request('initialize'));
  assert.match((await postern.events({ resource_id: resource.id, reason: 'upstream_error' }))[0].hint, /ends in \/mcp/);

  const port = await freePort();
  await change({ upstream_url: `http://127.0.0.1:${port}/mcp?key=in-the-query` });
  const down = await post(tokens, [toolCall('a', {}, 1), toolCall('b', {}, 2)]);
  assert.deepEqual([down.status, down.body.map(({ id }) => id)], [502, [1, 2]]);
  assert.doesNotMatch(down.text, new RegExp(port));
  assert.match((await calls()).at(-1).hint, new RegExp(`${port}/mcp: nothing listens there`));
});

test('the hint for an upstream that cannot be reached has the fix for its cause', async (t) => {
  const { post, client, change, calls, upstream } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const untrusted = await serveHttps(t);

  for (const [upstream_url, hint] of [
    [`https://localhost:${untrusted.port}/mcp`, /is not trusted; name it in NODE_EXTRA_CA_CERTS$/],
    [upstream.url.replace('http:', 'https:'), /speaks http, not https; check the MCP server, and .* upstream_url$/],
  ]) {
    await change({ upstream_url });
    assert.deepEqual(reasonOf(await post(tokens, toolCall('a'))), [502, 'upstream_unavailable']);
    assert.match((await calls()).at(-1).hint, hint);
  }
});

test('a session is usable only by the user who opened it, with any of their tokens', async (t) => {
  const { post, open, client, upstream, url } = await newGateway(t, postern);
  const [ada, again, other] = [
    await client.signIn(),
    await client.signIn(),
    await client.signIn({ ...USER, sub: 'other' }),
  ];
  upstream.answer = (res, seen) => reply(res, seen, { 'mcp-session-id': 'session.1' });
  const session = (await post(ada, request('initialize'))).headers.get('mcp-session-id');

  for (const [tokens, id] of [
    [other, session],
    [ada, 'session.1'],
    [ada, session.replace('.1', '.2')],
  ])
    assert.deepEqual(reasonOf(await post(tokens, undefined, { 'mcp-session-id': id })), [404, 'unknown_session']);
  assert.equal((await open(other, undefined, { 'mcp-session-id': session })).status, 404);
  assert.equal(upstream.seen.length, 1);

  await (await open(again, undefined, { 'mcp-session-id': session })).text();
  await send(url, {
    method: 'DELETE',
    headers: { authorization: `Bearer ${ada.access_token}`, 'mcp-session-id': session },
  });
  assert.deepEqual(
    upstream.seen.slice(1).map(({ method, headers }) => [method, headers['mcp-session-id']]),
    [
      ['GET', 'session.1'],
      ['DELETE', 'session.1'],
    ],
  );
});

test("a gateway's settings are checked, patched one by one, and its headers are never shown", async (t) => {
  const { resource, upstream, change } = await newGateway(t, postern, {
    upstream_headers: { 'X-Key': 'a-very-secret-key' },
  });
  const { gateway } = (await change({ timeout: 5 })).resource;
  assert.deepEqual(
    [gateway.timeout, gateway.upstream_url, gateway.upstream_header_names],
    [5, upstream.url, ['X-Key']],
  );
  assert.doesNotMatch(
    JSON.stringify([resource, await postern.db.selectFrom('resources').selectAll().execute()]),
    /a-very-secret-key/,
  );

  const taken = (await newGateway(t, postern)).resource.gateway.slug;
  for (const [patch, message] of [
    [{ slug: taken }, /already belongs/],
    [{ slug: 'a/b' }, /gateway.slug may hold only/],
    [{ upstream_url: 'localhost:8080' }, /full URL/],
    [{ upstream_url: `${postern.url}/mcp/x` }, /not Postern's/],
    [{ upstream_url: 'http://localhost:1/mcp' }, /upstream_headers must be given again/],
    [{ upstream_headers: { Authorization: 'x' } }, /set forward to none/],
    [{ upstream_headers: { A: 'x\r\nB: y' } }, /one line/],
    [{ tool_scopes: { add: ['nope'] } }, /not one of scopes/],
    [{ embed_origins: ['http://app.example.com'] }, /https/],
    [{ allowed_origins: ['*'] }, /one origin/],
    [{ forward: 'downstream_token' }, /only oidc and oauth2/],
  ]) {
    const { status, body } = await postern.api('PATCH', `/resources/${resource.id}`, { gateway: patch });
    assert.ok([400, 409].includes(status), JSON.stringify(patch));
    assert.match(body.message, message);
  }
});

test('a token that has passed once is still judged by where it is shown, and by the clock', async (t) => {
  const [{ client, post }, other] = [await newGateway(t, postern), await newGateway(t, postern)];
  const tokens = await client.signIn();
  assert.equal((await post(tokens)).status, 200);
  assert.match((await other.post(tokens)).headers.get('www-authenticate'), /was issued by/);
  assert.match((await postern.api('GET', '/resources', undefined, tokens.access_token)).body.message, /was issued by/);
  assert.equal((await post(tokens)).status, 200);
  mockClock(t)(3601);
  assert.match((await post(tokens)).headers.get('www-authenticate'), /expired/);
});
