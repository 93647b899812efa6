import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import express from 'express';
import Koa from 'koa';
import { authOf, expressAuth, koaAuth, Postern, TokenSource, validateIdentityToken, validateToken } from 'postern/sdk';
import { USER } from '../support/flow.js';
import { send, serve } from '../support/http.js';
import { sharedServer } from '../support/suite.js';
import { GUARDED, HARMLESS, RULES, SCOPES_BY_TOOL } from '../support/tool-rules.js';

const { newClient } = await sharedServer();

const APPS = {
  Express: (options, parses) =>
    express()
      .use(parses ? express.json() : (_req, _res, next) => next())
      .use(expressAuth(options))
      .use((req, res) => res.json(authOf(req))),
  Koa: (options, parses) =>
    new Koa()
      .use(async (ctx, next) => {
        if (parses && ctx.is('json')) ctx.request.body = await json(ctx.req);
        await next();
      })
      .use(koaAuth(options))
      .use((ctx) => {
        ctx.body = ctx.state.auth;
      })
      .callback(),
};

const callOf = (name) => ({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } });

for (const [framework, createApp] of Object.entries(APPS)) {
  async function protect(t, options, { resource, parses = true } = {}) {
    const client = await newClient({ resource });
    const metadata = client.resource.protected_metadata;
    const url = await serve(t, createApp({ metadata, ...options }, parses));
    const { access_token } = await client.signIn(USER, { scope: 'todo:read' });
    const call = (body, token = access_token) =>
      send(`${url}/mcp`, { json: body, headers: { authorization: `bearer ${token}` } });
    const metadataUrl = metadata.resource.replace(/\/mcp$/, '/.well-known/oauth-protected-resource/mcp');
    return { url, metadata, metadataUrl, call, client };
  }

  test(`${framework}: the metadata is served, and a missing or foreign token is challenged`, async (t) => {
    const { url, metadata, metadataUrl, call, client } = await protect(t);
    for (const path of ['', '/mcp']) {
      assert.deepEqual((await send(`${url}/.well-known/oauth-protected-resource${path}`)).body, metadata);
    }
    const { status, headers } = await send(`${url}/mcp`);
    assert.deepEqual(
      [status, headers.get('www-authenticate')],
      [401, `Bearer resource_metadata="${metadataUrl}", scope="todo:read todo:write"`],
    );
    assert.match(headers.get('access-control-expose-headers'), /WWW-Authenticate/);
    assert.equal((await send(`${url}/mcp`, { method: 'OPTIONS' })).status, 204);

    const foreign = await call(undefined, (await (await newClient()).signIn()).access_token);
    assert.equal(foreign.status, 401);
    assert.match(foreign.headers.get('www-authenticate'), /^Bearer error="invalid_token", .*resource_metadata="/);
    const { body } = await call();
    assert.deepEqual([body.clientId, body.scopes, body.extra.sub], [client.id, ['todo:read'], 'user-1']);
  });

  test(`${framework}: a missing scope is 403 with the scopes needed`, async (t) => {
    const { metadataUrl, call } = await protect(t, { requiredScopes: ['todo:write'] });
    const { status, headers, body } = await call();
    assert.deepEqual([status, body.error], [403, 'insufficient_scope']);
    assert.match(headers.get('www-authenticate'), /^Bearer error="insufficient_scope", /);
    assert.ok(headers.get('www-authenticate').endsWith(`resource_metadata="${metadataUrl}", scope="todo:write"`));
  });

  test(`${framework}: toolScopes holds for batches and unnamed tools, and refuses a body that it cannot see`, async (t) => {
    const toolScopes = { open: [], '*': ['todo:write'] };
    const { call } = await protect(t, { toolScopes });
    const bodies = [
      callOf('open'),
      { method: 'tools/list' },
      callOf('other'),
      callOf('constructor'),
      callOf({ toString: 1 }),
      [callOf('open'), callOf('other')],
    ];
    const answers = await Promise.all(bodies.map((body) => call(body)));
    assert.deepEqual(
      answers.map(({ status }) => status),
      [200, 200, 403, 403, 403, 403],
    );
    const blind = await protect(t, { toolScopes }, { parses: false });
    assert.equal((await blind.call(callOf('other'))).status, 400);
    assert.equal((await blind.call({})).status, 400);
    // Before any sign-in, though not to a mere probe.
    const withoutToken = async (json) => (await send(`${blind.url}/mcp`, { json })).status;
    assert.deepEqual([await withoutToken(callOf('other')), await withoutToken({})], [400, 401]);
    const otherType = { method: 'POST', body: '[{}]', headers: { 'content-type': 'application/json-patch+json' } };
    assert.equal((await fetch(`${blind.url}/mcp`, otherType)).status, 401);
  });

  test(`${framework}: toolScopes has the gateway's rules for methods and prefixes`, async (t) => {
    const { call } = await protect(t, { toolScopes: { '*': ['todo:write'] } });
    for (const method of [...GUARDED, 'resources/read', 'prompts/get', ['ping']])
      assert.equal((await call({ method })).status, 403, method);
    for (const body of [...HARMLESS.map((method) => ({ method })), { id: 1, result: {} }])
      assert.equal((await call(body)).status, 200, body.method);

    const byPrefix = await protect(t, { toolScopes: RULES });
    for (const [name, scopes] of Object.entries(SCOPES_BY_TOOL)) {
      const { headers } = await byPrefix.call(callOf(name));
      assert.equal(/scope="([^"]*)"$/.exec(headers.get('www-authenticate'))?.[1] ?? '', scopes, name);
    }
    await assert.rejects(protect(t, { toolScopes: { 'a, b': [] } }), /"a, b" of toolScopes must be one tool's name/);
  });

  test(`${framework}: a resource with no URL is served under the server's own`, async (t) => {
    const { url, call } = await protect(t, {}, { resource: { resource_uri: null } });
    assert.equal((await send(`${url}/.well-known/oauth-protected-resource`)).body.resource, `${url}/`);
    assert.equal((await call()).status, 200);
  });
}

test('a misspelt option is an error, and never a check that is off', async () => {
  const client = await newClient();
  const { issuer, id: audience, protected_metadata: metadata } = client.resource;
  const { access_token } = await client.signIn();
  for (const name of ['requiredScope', 'scopes', 'tool_scopes']) {
    const error = { name: 'TypeError', message: new RegExp(`^${name} is not an option here; use .*requiredScopes`) };
    for (const middleware of [expressAuth, koaAuth]) assert.throws(() => middleware({ metadata, [name]: [] }), error);
    for (const validate of [validateToken, validateIdentityToken])
      await assert.rejects(validate(access_token, { issuer, audience, [name]: ['todo:admin'] }), error);
  }
  const credential = { url: issuer, clientId: 'a', clientSecret: 'b' };
  assert.throws(() => new TokenSource({ ...credential, scope: ['a'] }), /scope is not an option/);
  assert.throws(() => new Postern({ ...credential, clientID: 'a' }), /clientID is not an option/);
});
