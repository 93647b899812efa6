// Runs the manual's blocks of code, with stand-ins for its hosts and ids.
import assert from 'node:assert/strict';
import crypto from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import * as mcp from '@modelcontextprotocol/client';
import { ScalekitClient } from '@scalekit-sdk/node';
import express from 'express';
import * as jose from 'jose';
import Koa from 'koa';
import * as sdk from 'postern/sdk';
import { allowed } from '../support/connections.js';
import { TestClient } from '../support/flow.js';
import { toolCall } from '../support/gateway.js';
import { Reader, withPage } from '../support/guide.js';
import { freePort, send, serve } from '../support/http.js';
import { blocksOf, PAGES, read } from '../support/manual.js';
import { ADMIN } from '../support/postern.js';
import { Cluster, lacksPostgres, query } from '../support/postgres.js';
import { startScript } from '../support/processes.js';
import { startPublisher } from '../support/publisher.js';
import { samlPeer } from '../support/saml-peer.js';
import { standIn } from '../support/stand-in.js';

const AS_ADMIN = { POSTERN_BOOTSTRAP_CLIENT_ID: ADMIN.client_id, POSTERN_BOOTSTRAP_CLIENT_SECRET: ADMIN.client_secret };
const TODO = 'postern resources create --id todo --name Todo --url http://localhost:3002/ --scope todo:read,todo:write';
const ACME = 'postern orgs create --name Acme --external-id acme && postern orgs domains add acme acme.com';

const OTHER_PAGES = [
  'README.md', // test/project/manual.test.js
  'docs/install.md', // test/install/
  'docs/teams.md', // teams.test.js
  'docs/webhooks.md', // webhooks.test.js
  'docs/performance.md', // the benchmark
];
const tested = [];
const site = await startPublisher();

function guide(name, run, { env, skip } = {}) {
  const page = `docs/${name}.md`;
  tested.push(page);
  test(`${page} works as written`, { skip }, async (t) => {
    const reader = await Reader.start(t, env);
    await withPage(page, (block) => run(reader, block, t));
  });
}

const credentialIn = (printed) => {
  const [, client_id, client_secret] = /CLIENT_ID=(.+)\n.*CLIENT_SECRET=(.+)/.exec(printed);
  return { client_id, client_secret };
};
const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** Until the test ends, as a backend's environment would have it. */
function setEnv(t, variables) {
  Object.assign(process.env, variables);
  t.after(() => {
    for (const name of Object.keys(variables)) delete process.env[name];
  });
}

/** The example MCP server, in the place of the manual's. */
async function exampleServer(t, reader) {
  const env = { PORT: await freePort(), POSTERN_ISSUER: `${reader.url}/resources/todo` };
  reader.swaps['http://localhost:3002/'] = (await startScript(t, ['docs/examples/mcp-server.js'], { env })).url;
}

guide('guide', async (reader, block, t) => {
  const app = express();
  const url = `${await serve(t, app)}/`;
  const login = `${await serve(t, (_req, res) => res.end('Sign in'))}/login`;
  Object.assign(reader.swaps, { 'http://localhost:3002/': url, 'http://localhost:3001/login': login });
  const metadata = JSON.parse(/^\{.*^\}/ms.exec(await reader.sh(block('resources create')))[0]);
  await reader.js(block('expressAuth'), { app, express, metadata });
  app.post('/', (req, res) => res.json(req.auth.extra));
  const validate = await reader.js(block('jwtVerify').replace('export ', ''), {}, 'validate', { jose });
  const { client_id, client_secret } = credentialIn(await reader.sh(block('connections create')));
  const env = { POSTERN_URL: reader.url, POSTERN_CLIENT_ID: client_id, POSTERN_CLIENT_SECRET: client_secret };
  setEnv(t, env);

  const [withSdk, withCurl] = [block('completeLogin'), block('auth-requests')];
  async function bySdk(login_request_id) {
    const res = { redirect: (_status, location) => Object.assign(res, { location }) };
    const user = { id: 'user-1', email: 'user@example.com' };
    await reader.js(withSdk, { req: { query: { login_request_id } }, res, user });
    return res.location;
  }
  const byCurl = async (id) => JSON.parse(await reader.sh(withCurl, { ...env, LOGIN_REQUEST_ID: id })).redirect_to;
  const client = await TestClient.register(reader.postern, {
    issuer: metadata.authorization_servers[0],
    connection: {},
  });
  for (const complete of [bySdk, byCurl]) {
    const flow = client.flow({ scope: 'todo:read' });
    await flow.begin();
    flow.page = await flow.agent.visit(await complete(flow.loginRequestId));
    const token = (await flow.redeem((await flow.decide()).location.searchParams.get('code'))).body.access_token;
    const call = (tool) => send(url, { json: toolCall(tool), headers: bearer(token) });
    assert.deepEqual([(await call('greet_user')).body.sub, (await call('add_todo')).status], ['user-1', 403]);
    assert.equal((await validate(token, 'todo:read')).sub, 'user-1');
    await assert.rejects(validate(token, 'todo:write'), /insufficient_scope/);
  }
  // With --login it waits for a person. test/doctor/ plays that part.
  assert.doesNotMatch(await reader.sh(block('doctor').replace(' --login', '')), /^✗/m);
});

guide('machine-clients', async (reader, block, t) => {
  await exampleServer(t, reader);
  const { client_id, client_secret } = credentialIn(await reader.sh(block('postern orgs create')));
  assert.deepEqual(JSON.parse(await reader.sh(block('/clients"'))).client.audience, ['api.example.com']);
  const env = { CLIENT_ID: client_id, CLIENT_SECRET: client_secret };
  const [, answer, printed] = /^(\{.*\})(\S+)\n$/.exec(await reader.sh(block('postern token'), env, client_secret));
  const check = block('validateToken');
  for (const token of [JSON.parse(answer).access_token, printed]) {
    const { external_oid, environment } = await reader.js(check, { token }, 'claims');
    assert.deepEqual([external_oid, environment], ['acme', 'production']);
  }

  const [first] = (await reader.json(`clients show ${client_id}`)).client.secrets;
  Object.assign(reader.swaps, { m2morg_123: client_id, sks_123: first.id });
  await reader.sh(block('secrets create'));
  assert.equal((await reader.postern.requestToken({ client_id, client_secret })).status, 401);

  const agent = credentialIn(await reader.sh(`${TODO}\n${block('Nightly agent')}`));
  const client = new mcp.Client({ name: 'agent', version: '1.0.0' });
  t.after(() => client.close());
  const { ClientCredentialsProvider, StreamableHTTPClientTransport } = mcp;
  const names = { clientId: agent.client_id, clientSecret: agent.client_secret, client };
  await reader.js(block('ClientCredentialsProvider'), {
    ...names,
    ClientCredentialsProvider,
    StreamableHTTPClientTransport,
  });
  assert.equal((await client.callTool({ name: 'greet_user' })).content[0].text, `Hello, ${agent.client_id}!`);

  await reader.sh(block('--no-registration'));
  assert.equal(
    (await send(`${reader.url}/resources/todo/oauth/register`, { json: {} })).reason,
    'registration_disabled',
  );
});

guide(
  'from-scalekit',
  async (reader, block) => {
    const old = { client_id: 'm2morg_456', client_secret: 'test_Vq3mZ8kT1xLw7RbN4cYh9DfJ2sGp6UaE0oIiKe5M' };
    await reader.sh(block('--secret-stdin'), {}, old.client_secret);
    const { oid, aud, environment, exp, iat } = jose.decodeJwt(
      (await reader.postern.requestToken(old)).body.access_token,
    );
    assert.deepEqual([oid, [aud].flat(), environment, exp - iat], ['org_123', ['api.example.com'], 'production', 900]);

    const resource = await reader.postern.resource({}, { require_verifier: true });
    const flow = (await TestClient.register(reader.postern, resource)).flow();
    const query = Object.fromEntries((await flow.begin()).location.searchParams);
    const given = {
      scalekit: new ScalekitClient(reader.url, ADMIN.client_id, ADMIN.client_secret),
      connectionId: resource.connection.id,
      callbackUrl: resource.connection.callback_url,
      user: { id: 'user-1', email: 'user@example.com' },
      req: { query },
      res: { redirect: (url) => Object.assign(flow, { redirectTo: url }) },
    };
    await reader.js(block('postern_verifier'), given, undefined, { 'node:crypto': crypto });
    flow.page = await flow.agent.visit(flow.redirectTo);
    const { sub, custom_claims } = (await allowed(flow)).claims;
    assert.deepEqual([sub, custom_claims], ['user-1', undefined]);
  },
  { env: AS_ADMIN },
);

guide('gateway', async (reader, block, t) => {
  // The tunnel's two blocks run in gateway.test.js, behind TLS and with a browser.
  for (const words of ['serve --url', 'users create']) block(words);
  reader.swaps['https://login.example.com'] = (await standIn(t)).url;
  assert.ok((await reader.sh(block('--name Notes'))).includes(`${reader.url}/mcp/notes`));
  await reader.sh(block('X-Api-Key') + block('--tool-scopes'), { KEY: 'a-key' });
  const { gateway } = (await reader.json('resources show notes')).resource;
  assert.deepEqual(gateway.tool_scopes, { delete_note: ['notes:write'], '*': ['notes:read'] });
  assert.match(gateway.upstream_header_names.join(), /^x-api-key$/i);
  assert.match(await reader.sh(block('downstream_token')), /downstream_token/);
});

guide('embed', async (reader, block) => {
  await reader.sh(
    `postern resources create --id todo --name Todo --upstream http://localhost:8080/mcp\n${block('--embed-origin')}`,
  );
  assert.equal(
    (await send(`${reader.url}/mcp/todo/embed`, { headers: { origin: 'https://app.example.com' } })).status,
    200,
  );
  // gateway.test.js runs the example in a browser.
  const example = read('docs/examples/todo/page.js');
  for (const line of block('new Gateway').split('\n'))
    assert.ok(line.trim() === '// …' || example.includes(line), line);
});

guide('sign-in', async (reader, block, t) => {
  writeFileSync(join(reader.cwd, 'acme.xml'), (await samlPeer(t)).metadata());
  assert.match(await reader.sh(block('orgs create')), /acme-sso\/acs/);
  assert.ok((await reader.sh(block('connections test'))).includes(reader.url));
  assert.match(await reader.sh(block('users create')), /\/password/);
});

/** Each block of a provider's page makes a connection. Flags added to it lead its preset to a stand-in. */
function provider(name, flagsFor = ({ url }) => `--issuer ${url}`) {
  guide(`providers/${name}`, async (reader, block, t) => {
    const [peer, saml] = [await standIn(t), await samlPeer(t)];
    writeFileSync(join(reader.cwd, 'GoogleIDPMetadata.xml'), saml.metadata());
    Object.assign(reader.swaps, {
      "'URL'": saml.saml.idp_metadata_url,
      'https://idp.acme.com': saml.url,
      'https://partner.example.com': peer.url,
      'https://id.example.com/realms/staff': peer.url,
      'https://acme.okta.com': peer.url,
      '--tenant DIRECTORY_ID': '',
      'https://fs.acme.com/adfs': peer.url,
      'https://fs.acme.com/FederationMetadata/2007-06/FederationMetadata.xml': saml.saml.idp_metadata_url,
      'https://acme.b2clogin.com/acme.onmicrosoft.com/B2C_1_signin/v2.0': peer.url,
      'https://acme.b2clogin.com/TENANT_ID/v2.0/': peer.url,
      'https://slack.com/oauth/v2/authorize': `${peer.url}/authorize`,
      'https://slack.com/api/oauth.v2.access': `${peer.url}/token`,
      'https://slack.com/api/auth.test': `${peer.url}/user`,
    });
    await reader.sh(ACME);
    for (const _ of blocksOf(`docs/providers/${name}.md`, 'sh')) {
      const code = block('connections create');
      const isPreset = /--provider/.test(code) && !/--issuer|--idp-metadata/.test(code);
      await reader.sh(isPreset ? code.replace('--default', `--default ${flagsFor(peer)}`) : code);
      const { connections } = await reader.json('connections list');
      assert.deepEqual(
        connections.map((each) => each.default),
        [true],
      );
      await reader.sh(`postern connections delete ${connections[0].id} --yes`);
    }
  });
}
for (const name of [
  'ad-fs',
  'azure-ad-b2c',
  'entra',
  'google',
  'google-workspace',
  'microsoft',
  'oidc',
  'okta',
  'saml',
  'slack',
])
  provider(name);
provider(
  'github',
  ({ url }) => `--authorization-url ${url}/authorize --token-url ${url}/token --userinfo-url ${url}/user`,
);

guide('hardening', async (reader, block) => {
  await reader.sh([TODO, ACME, block('--allow-client'), block('--dpop')].join('\n'));
  const { client_policy, enable_dpop } = (await reader.json('resources show todo')).resource;
  assert.deepEqual([client_policy.allow, enable_dpop], [['claude.ai', 'cursor:', 'loopback'], true]);
  assert.match(await reader.sh(`${block('--require-second-factor')}postern export`), /require_second_factor: true/);
});

guide('enterprise-managed', async (reader, block) => {
  await reader.sh(`${TODO}\n${block('--id-jag')}`);
  const { body } = await send(`${reader.url}/resources/todo/.well-known/oauth-authorization-server`);
  assert.match(body.grant_types_supported.join(), /jwt-bearer/);
});

guide(
  'clients',
  async (reader, block) => {
    const { url } = site.document();
    reader.swaps['https://app.example.com/client.json'] = url;
    await reader.sh(`${TODO}\n${block('clients pin')}${block('--default-scope')}`, { CURL_CA_BUNDLE: site.cert });
    assert.equal((await reader.json(`clients show ${url}`)).client.name, 'Published client');
    assert.deepEqual((await reader.json('resources show todo')).resource.default_scopes, ['todo:read']);
  },
  { env: { NODE_EXTRA_CA_CERTS: site.cert, POSTERN_FETCH_ALLOW_HOSTS: 'localhost' } },
);

guide('dashboard', async (reader, block) => {
  assert.equal((await send(/http\S+/.exec(await reader.sh(block('postern dashboard')))[0])).status, 200);
});

guide('troubleshooting', async (reader, block, t) => {
  await exampleServer(t, reader);
  await reader.sh(`${TODO}\npostern users create --email you@example.com`);
  assert.match(await reader.sh(block('doctor')), /✓ Scopes/);
});

guide(
  'activity',
  async (reader, block) => {
    const client = await TestClient.register(reader.postern, await reader.postern.resource());
    const { claims } = await client.signIn({ sub: 'ada', email: 'ada@example.com' });
    reader.swaps['flw_…'] = claims.sid.replace('grt_', 'flw_');
    // With --follow it never ends. test/activity/ has that.
    const printed = await reader.sh(block('postern events').replace(' --follow', ''));
    assert.equal(printed.match(/token\.exchange/g).length, 3);
  },
  { env: AS_ADMIN },
);

guide('api', async (reader, block) => {
  await reader.sh(TODO);
  assert.equal(JSON.parse(await reader.sh(block('/api/v1/resources'))).resources[0].id, 'todo');
});

guide('configuration', async (reader, block) => {
  const [commands, start] = block('postern export').split(/(?=postern serve)/);
  await reader.sh(`${TODO}\n${commands}postern resources delete todo --yes`);
  await reader.serve(start);
  assert.equal((await reader.json('resources list')).resources[0].id, 'todo');
});

guide('keys', async (reader, block) => {
  const kids = async () => (await send(`${reader.url}/keys`)).body.keys.map(({ kid }) => kid);
  const before = await kids();
  reader.swaps.key_123 = before[0];
  await reader.sh(block('keys revoke'));
  assert.deepEqual(
    (await kids()).filter((kid) => before.includes(kid)),
    [],
  );
  assert.match(await reader.sh(block('credentials recover')), /CLIENT_SECRET=/);

  await reader.stop();
  const [withFile, withVariable] = block('master-key rotate').split('\n\n');
  await reader.sh(withFile);
  const POSTERN_MASTER_KEY = readFileSync(join(reader.cwd, 'data/master.key'), 'utf8').trim();
  const printed = await reader.sh(`rm data/master.key\n${withVariable}echo "$POSTERN_NEW_MASTER_KEY"`, {
    POSTERN_MASTER_KEY,
  });
  reader.env.POSTERN_MASTER_KEY = printed.trim().split('\n').at(-1);
  await reader.serve();
  assert.equal((await reader.json('credentials list')).credentials.length, 2);
});

guide(
  'backup',
  async (reader, block, t) => {
    const cluster = await Cluster.start();
    t.after(() => reader.stop().then(() => cluster.remove()));
    mkdirSync(join(reader.cwd, 'backups'));
    Object.assign(reader.swaps, {
      '/backups/postern.backup': 'backups/postern.backup',
      'docker exec postern ': '',
      '/safe/place': 'data',
      'postgres://postern:PASSWORD@db.internal/postern': await cluster.createDatabase(),
    });
    await reader.sh(`${TODO}\n${block('docker exec')}`);
    const [restore, recover] = block('--data-dir restored').split(/(?=postern credentials)/);
    await reader.serve(restore);
    await reader.sh(recover);
    assert.equal((await reader.json('resources list --data-dir restored')).resources[0].id, 'todo');

    await reader.serve(block('move.backup'));
    assert.match(reader.server.output.stdout, /Its database is .*127\.0\.0\.1/);
    assert.equal((await reader.json('resources list')).resources[0].id, 'todo');

    await reader.sh('postern resources create --id later --name Later');
    reader.env.POSTERN_DATABASE_URL = reader.swaps['postgres://postern:PASSWORD@db.internal/postern'];
    await reader.serve(block('back.backup'));
    assert.match(reader.server.output.stdout, /Its database is .*postern\.db/);
    assert.equal((await reader.json('resources show later')).resource.name, 'Later');
  },
  { skip: lacksPostgres },
);

guide(
  'deployment',
  async (reader, block, t) => {
    // These need systemd and Docker. The page says that no test runs them.
    for (const words of ['systemctl', 'systemd-run', 'docker build', 'docker compose up', 'docker compose run'])
      block(words);
    const cluster = await Cluster.start();
    t.after(() => reader.stop().then(() => cluster.remove()));
    for (const statement of blocksOf('docs/deployment.md', 'sql')[0].trim().split('\n'))
      await query(cluster.url, statement);
    reader.env.POSTERN_DATABASE_URL = `postgres://postern@127.0.0.1:${cluster.port}/postern`;
    reader.env.POSTERN_MASTER_KEY = 'ab'.repeat(32);
    reader.env.POSTERN_DATA_DIR = 'node';
    await reader.serve(block('postern serve'));
    assert.equal(
      (await send(`${reader.url}/.well-known/oauth-authorization-server`)).body.issuer,
      'https://auth.example.com',
    );
  },
  { skip: lacksPostgres },
);

guide(
  'sdk',
  async (reader, block, t) => {
    const { postern } = reader;
    const resource = await postern.resource({ id: 'todo', resource_uri: 'http://localhost:3002/' });
    const { access_token: token } = await (await TestClient.register(postern, resource)).signIn();
    assert.equal((await reader.js(block('await validateToken'), { token }, 'claims')).sub, 'user-1');
    const asIdentity = { token, issuer: resource.issuer, validateIdentityToken: sdk.validateIdentityToken };
    await assert.rejects(reader.js(block('validateIdentityToken'), asIdentity), { code: 'invalid_token' });

    const [expressApp, koaApp] = [express(), new Koa()];
    await reader.js(block('koaAuth'), { expressApp, koaApp, metadata: resource.protected_metadata });
    expressApp.use((req, res) => res.json(req.auth));
    koaApp.use((ctx) => Object.assign(ctx, { body: ctx.state.auth }));
    for (const app of [expressApp, koaApp.callback()])
      assert.equal((await send(await serve(t, app), { headers: bearer(token) })).body.extra.sub, 'user-1');

    const admin = { url: reader.url, clientId: ADMIN.client_id, clientSecret: ADMIN.client_secret };
    const code = block('new Postern(') + block('createForOrganization');
    const [{ client_id }, clientSecret] = await reader.js(code, admin, '[client, plain_secret]');
    await postern.must('PATCH', `/clients/${client_id}`, { scopes: ['deploy:applications'] });
    const seen = [];
    const api = await serve(t, (req, res) => res.end(String(seen.push(req.headers.authorization.slice(7)))));
    await reader.js(block('new TokenSource'), { clientId: client_id, clientSecret, api });
    assert.equal(jose.decodeJwt(seen[0]).external_oid, 'acme');
  },
  { env: AS_ADMIN },
);

test('no other page has a block of code to run', () => {
  const others = PAGES.filter((page) => !tested.includes(page) && blocksOf(page, 'sh', 'js').length);
  assert.deepEqual(others.sort(), OTHER_PAGES.sort());
});
