import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import express from 'express';
import { expressAuth } from 'postern/sdk';
import { browserTest } from '../support/chromium.js';
import { clickThrough, startExamples } from '../support/examples.js';
import { LOOPBACK, TestClient, USER } from '../support/flow.js';
import { newGateway } from '../support/gateway.js';
import { freePort, send, serve } from '../support/http.js';
import { scratchFolder } from '../support/postern.js';
import { BIN, cli, launch } from '../support/processes.js';
import { standIn } from '../support/stand-in.js';
import { cliOf, sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();
const { env, run } = cliOf(postern);
const WELL_KNOWN = '/.well-known/oauth-protected-resource/mcp';
const LINK = /^(http\S+\/oauth\/authorize\S+)\n/m;

/** A server like the example, at /mcp. Each option breaks it, or what is registered for it, in one way. */
async function brokenServer(t, { registered, connection, metadata, guard, before } = {}) {
  const app = express();
  const origin = await serve(t, app);
  const url = `${origin}/mcp`;
  const resource = await postern.resource(
    { resource_uri: url, ...registered?.(url) },
    { login_url: `${origin}/login`, require_verifier: true, ...connection?.(origin) },
  );
  app.get('/login', (_req, res) => res.status(400).send('login_request_id is missing'));
  if (before) app.use(before);
  const served = { ...resource.protected_metadata, resource: url, ...(await metadata?.(resource)) };
  app.use(expressAuth({ metadata: served, ...guard }));
  return { url, resource };
}

const without = (name) => (_req, res, next) => {
  const set = res.setHeader.bind(res);
  res.setHeader = (header, value) => (name.test(header) ? res : set(header, value));
  next();
};
const atMetadata = (answer) => (req, res, next) => (req.path.startsWith('/.well-known') ? answer(res) : next());
const issuer = (make) => async (resource) => ({ authorization_servers: [await make(resource)] });
const closedPort = await freePort();

const FAULTS = {
  'no challenge header': [{ before: without(/www-authenticate/i) }, /✗ Challenge +the 401 has no WWW-Authenticate/],
  'no protection': [
    { before: (req, res, next) => (req.method === 'POST' ? res.json({}) : next()) },
    /✗ Challenge .*answered 200/,
  ],
  'no JSON parser': [{ guard: { toolScopes: { a: [] } } }, /✗ Challenge .*answered 400.*\n.*must parse JSON/],
  'missing metadata': [
    { before: atMetadata((res) => res.sendStatus(404)) },
    new RegExp(`✗ Resource metadata .*missing.*${WELL_KNOWN}.*\\n.*mounted at the root`),
  ],
  'metadata that is not JSON': [
    { before: atMetadata((res) => res.send('<html>')) },
    /✗ Resource metadata .*is not JSON \(text.html/,
  ],
  'a null member': [
    { metadata: () => ({ resource_documentation: null }) },
    /✗ Resource metadata .*resource_documentation is null/,
  ],
  'a trailing slash': [
    { registered: (url) => ({ resource_uri: `${url}/` }) },
    /✗ Resource .*differs by a trailing slash/,
  ],
  '127.0.0.1 for localhost': [
    { registered: (url) => ({ resource_uri: url.replace('localhost', '127.0.0.1') }) },
    /✗ Resource .*differs in localhost and 127.0.0.1/,
  ],
  'an unknown issuer': [
    { metadata: issuer(() => `${postern.url}/resources/nope`) },
    /✗ Issuer .*nope is unknown.*\n.*set authorization_servers/,
  ],
  'a misspelt issuer': [{ metadata: issuer((own) => `${own.issuer}/`) }, /✗ Issuer .*is wrong/],
  'an issuer at another address': [
    { metadata: issuer((own) => own.issuer.replace('localhost', '127.0.0.1')) },
    /✗ Issuer .*is wrong/,
  ],
  "another resource's issuer": [
    { metadata: issuer(async () => (await postern.resource()).issuer) },
    /✗ Issuer .*of another resource/,
  ],
  'a disabled resource': [{ registered: () => ({ disabled: true }) }, /✗ Issuer .*is disabled/],
  'missing CORS': [{ before: without(/access-control/i) }, /✗ CORS .*no Access-Control-Allow-Origin/],
  'a scope that is not registered': [
    { metadata: () => ({ scopes_supported: ['todo:read', 'todo:admin'] }) },
    /✗ Scopes .*asks for todo:admin/,
  ],
  'a scope that is not listed': [
    { metadata: () => ({ scopes_supported: ['todo:read'] }) },
    /✗ Scopes .*lacks todo:write/,
  ],
  'no way to register': [
    { registered: () => ({ disable_dynamic_client_registration: true }) },
    /✗ Registration .*no way to register/,
  ],
  'no way to sign in': [{ registered: () => ({ connection_ids: [] }) }, /✗ Sign-in .*no way to sign in/],
  'a login page that is down': [
    { connection: () => ({ login_url: `http://localhost:${closedPort}/` }) },
    /✗ Login URL .*unreachable: nothing listens/,
  ],
  'a login URL that is wrong': [
    {
      connection: (origin) => ({ login_url: `${origin}/gone` }),
      before: (req, res, next) => (req.path === '/gone' ? res.sendStatus(404) : next()),
    },
    /✗ Login URL .*answers 404/,
  ],
};

const WARNINGS = {
  'a bridge without the verifier': [
    { connection: () => ({ require_verifier: false }) },
    /! Verifier .*login link.*\n.*--require-verifier/,
  ],
  'a bridge that needs no verifier on this computer': [
    { connection: () => ({ require_verifier: null }) },
    /! Verifier .*production will refuse it.*\n.*redirect_to/,
  ],
  'a resource with no URL': [{ registered: () => ({ resource_uri: null }) }, /! Resource .*has no URL/],
  'an endpoint that no web page can call': [{ guard: { cors: false } }, /! CORS /],
  'a header that a web page may not send': [
    {
      before: (req, res, next) =>
        req.method === 'OPTIONS'
          ? res
              .set({
                'Access-Control-Allow-Origin': '*',
                'Access-Control-Allow-Headers': 'authorization, content-type',
              })
              .end()
          : next(),
    },
    /! CORS .*cannot send mcp-protocol-version/,
  ],
  'the root issuer': [{ metadata: issuer(() => postern.url) }, /! Issuer .*root issuer/],
};

describe('each broken server gets one cross or warning, with its fix', { concurrency: 2 }, () => {
  for (const [cases, exitCode, mark] of [
    [FAULTS, 1, /^✗.*\n +Fix: /gm],
    [WARNINGS, 0, /^!.*\n +Fix: /gm],
  ]) {
    for (const [name, [options, expected]] of Object.entries(cases)) {
      test(name, async (t) => {
        const { code, stdout, stderr } = await run('doctor', (await brokenServer(t, options)).url);
        assert.match(stdout, expected);
        assert.deepEqual([code, stdout.match(mark).length, stderr], [exitCode, 1, ''], stdout);
      });
    }
  }
});

test('a server that is down, another address than its own, and no URL at all are named', async (t) => {
  const down = await run(`doctor localhost:${closedPort}/mcp --json`);
  const { ok, checks } = JSON.parse(down.stdout);
  assert.deepEqual([down.code, ok, checks.length, checks[0].status], [1, false, 1, 'failure']);
  const { url } = await brokenServer(t);
  assert.match((await run('doctor', url.replace('localhost', '127.0.0.1'))).stdout, /✗ Server URL .*does not cover/);
  assert.equal((await run('doctor ftp://localhost/')).code, 2);
});

test('without a management credential it checks what a client can, and does not pass', async (t) => {
  const { code, stdout } = await cli(['doctor', (await brokenServer(t)).url], { cwd: scratchFolder() });
  assert.equal(code, 1);
  assert.match(stdout, /✓ Issuer metadata.*\n✗ Postern .*credentials.env/);
});

browserTest(
  'the example server passes, and --login shows the claims and the tools and leaves nothing behind',
  async (t, newPage) => {
    const { url, resource } = await startExamples(t, postern);
    async function logIn(choices) {
      const doctor = launch(process.execPath, [BIN, 'doctor', url, '--login'], { env });
      t.after(() => doctor.stop());
      await clickThrough(await newPage(), (await doctor.until(LINK))[1], choices);
      return doctor.ended;
    }
    const clients = `/resources/${resource.id}/clients`;

    const { code, stdout } = await logIn();
    assert.equal(code, 0, stdout);
    assert.match(
      stdout,
      /✓ Token .*editor@example.com.*sub: "user-1".*✓ Tools .*greet_user.*add_todo.*no faults and no warnings/s,
    );
    assert.doesNotMatch(stdout, /eyJ/);
    assert.equal((await postern.must('GET', clients)).total_size, 0);

    await postern.must('PATCH', `/resources/${resource.id}`, { disable_dynamic_client_registration: true });
    await postern.must('POST', clients, { name: 'Desktop', redirect_uris: [LOOPBACK], public: true });
    const denied = await logIn({ decision: 'Deny' });
    assert.match(denied.stdout, /! Registration .*✗ Token .*access_denied/s);
    assert.deepEqual([denied.code, (await postern.must('GET', clients)).total_size], [1, 1]);
  },
);

test('--login shows a refusal while it waits, and says why a server refuses a good token', async (t) => {
  const { url, resource } = await brokenServer(t, { guard: { audience: 'https://other.example' } });
  const doctor = launch(process.execPath, [BIN, 'doctor', url, '--login'], { env });
  t.after(() => doctor.stop());
  const flow = TestClient.known(postern, resource, { redirect_uris: [] }).flow();
  [, flow.url] = await doctor.until(LINK);
  await flow.begin();
  await flow.agent.visit(flow.stateOnlyUrl);
  await doctor.until(/user_not_posted.*\n +Fix: post the user/, 'stderr');
  await flow.logIn();
  await send((await flow.decide()).location);
  const { code, stdout } = await doctor.ended;
  assert.equal(code, 1);
  assert.match(stdout, /✗ Tools .*refuses the token: 401 the token is meant for/);
});

test("it warns of an organization's provider that no address leads to", async (t) => {
  const { url, resource } = await brokenServer(t);
  const { organization } = await postern.must('POST', '/organizations', { display_name: 'Acme' });
  const sso = { ...(await standIn(t)).oidc, name: 'Acme', organization_id: organization.id };
  const { connection } = await postern.must('POST', '/connections', sso);
  await postern.must('PATCH', `/resources/${resource.id}`, {
    connection_ids: [...resource.connection_ids, connection.id],
  });
  assert.match((await run('doctor', url)).stdout, /! Domains .*no address leads to Acme.*\n.*orgs domains add/);
  await postern.must('POST', `/organizations/${organization.id}/domains`, { domain: 'doctor.example' });
  assert.doesNotMatch((await run('doctor', url)).stdout, /Domains/);
});

test('it says what a provider that answers leaves untried, and fails one that is down', async (t) => {
  const { url, resource } = await brokenServer(t);
  const peer = await standIn(t);
  const { connection } = await postern.must('POST', '/connections', { ...peer.oidc, name: 'Staff' });
  await postern.must('PATCH', `/resources/${resource.id}`, { connection_ids: [connection.id] });
  const up = await run('doctor', url);
  assert.match(up.stdout, new RegExp(`✓ Provider +Staff answers; .*postern connections test ${connection.id}\\n`));

  peer.overrides['/.well-known/openid-configuration'] = (res) => res.writeHead(503).end();
  const down = await run('doctor', url);
  assert.match(down.stdout, /✗ Provider +Staff is unreachable .*it answers 503/);
  assert.deepEqual([up.code, down.code], [0, 1]);
});

test('it warns of connections that are limited unevenly, until the resource has role_scopes', async (t) => {
  const role_scopes = { member: ['todo:read'] };
  const { url, resource } = await brokenServer(t, { connection: () => ({ role_scopes }) });
  const { connection } = await postern.must('POST', '/connections', { ...(await standIn(t)).oidc, name: 'Acme' });
  const [ofResource, ofAcme] = [`/resources/${resource.id}`, `/connections/${connection.id}`];
  for (const [route, patch, expected] of [
    [
      ofResource,
      { connection_ids: [...resource.connection_ids, connection.id] },
      /! Roles .*any user of Acme can get every scope\n.*resources update \S+ --role-scopes/,
    ],
    [
      ofAcme,
      { role_scopes: { member: ['todo:write'] } },
      /! Roles .*member gets todo:read through Our login, but todo:write through Acme/,
    ],
    [ofResource, { role_scopes }, /✓ Roles /],
    [ofResource, { role_scopes: {} }, /✗ Roles .*nobody gets in/],
  ]) {
    await postern.must('PATCH', route, patch);
    assert.match((await run('doctor', url)).stdout, expected);
  }
});

test('--login finds a misspelt tool rule, and does not take a hidden tool for one', async (t) => {
  const tool_scopes = { greet_usr: ['todo:read'], add_todo: ['todo:write'] };
  const { url, resource, upstream } = await newGateway(t, postern, {
    ...{ tool_scopes, blocked_tools: ['debug_*'], resource: { role_scopes: { member: ['todo:read'] } } },
    connection: { login_url: await serve(t, (_req, res) => res.end()), require_verifier: true },
  });
  const handle = toNodeHandler(
    createMcpHandler(() => {
      const server = new McpServer({ name: 'todo', version: '1' });
      for (const name of ['greet_user', 'add_todo', 'debug_dump'])
        server.registerTool(name, {}, () => ({ content: [] }));
      return server;
    }),
  );
  upstream.answer = (res, { body }) => handle(res.req, res, body ? JSON.parse(body) : undefined);
  const doctor = launch(process.execPath, [BIN, 'doctor', url, '--login'], { env });
  t.after(() => doctor.stop());
  const flow = TestClient.known(postern, resource, { redirect_uris: [] }).flow();
  [, flow.url] = await doctor.until(LINK);
  await flow.logIn({ ...USER, roles: ['member'] });
  await send((await flow.decide()).location);
  assert.match(
    (await doctor.ended).stdout,
    /has 1 tool\n.*! Tool policy +tool_scopes has greet_usr, which .*not checked.*: add_todo, debug_\*\n/s,
  );
});
