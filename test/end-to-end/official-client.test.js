import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { ScalekitClient } from '@scalekit-sdk/node';
import { decodeJwt } from 'jose';
import { browserTest } from '../support/chromium.js';
import { TestClient } from '../support/flow.js';
import { freePort, send } from '../support/http.js';
import { signInWithOfficialClient } from '../support/mcp-client.js';
import { scratchFolder } from '../support/postern.js';
import { BIN, cli, startScript } from '../support/processes.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();

browserTest('the official client signs in, calls a tool and refreshes, also after a restart', async (t, newPage) => {
  const [port, mcpPort, loginPort] = [await freePort(), await freePort(), await freePort()];
  const env = { POSTERN_DATA_DIR: scratchFolder(), POSTERN_PORT: port };
  const server = await startScript(t, [BIN, 'serve'], { env });
  const create = async (noun, flags) =>
    JSON.parse((await cli([noun, 'create', '--json', ...flags.split(' ')], { env })).stdout);

  const mcpUrl = `http://localhost:${mcpPort}/`;
  const { resource } = await create(
    'resources',
    `--name Todo --url ${mcpUrl} --scope todo:read,todo:write --access-token-expiry 3`,
  );
  await create(
    'connections',
    `--id login --type bridge --name Login --login-url http://localhost:${loginPort}/login --require-verifier`,
  );
  const { client, plain_secret } = await create('credentials', '--name Login --scope postern:bridge');
  const credential = {
    POSTERN_URL: server.url,
    POSTERN_CLIENT_ID: client.client_id,
    POSTERN_CLIENT_SECRET: plain_secret,
  };
  await startScript(t, ['docs/examples/mcp-server.js'], { env: { PORT: mcpPort, POSTERN_ISSUER: resource.issuer } });
  await startScript(t, ['docs/examples/login-page.js'], { env: { PORT: loginPort, ...credential } });

  const { callTool, saved } = await signInWithOfficialClient(t, await newPage(), mcpUrl);
  assert.equal(await callTool('greet_user'), 'Hello, Demo Editor!');

  async function assertRefreshesOnceExpired() {
    const before = saved.tokens;
    await setTimeout(decodeJwt(before.access_token).exp * 1000 - Date.now() + 50);
    assert.equal(await callTool('greet_user'), 'Hello, Demo Editor!');
    assert.notEqual(saved.tokens.access_token, before.access_token);
    assert.notEqual(saved.tokens.refresh_token, before.refresh_token);
  }
  await assertRefreshesOnceExpired();
  assert.equal((await server.stop()).code, 0);
  await startScript(t, [BIN, 'serve'], { env });
  await assertRefreshesOnceExpired();
  assert.equal(saved.signIns.length, 1);

  const scalekit = new ScalekitClient(server.url, client.client_id, plain_secret);
  const claims = await scalekit.validateToken(saved.tokens.access_token, {
    audience: [mcpUrl],
    requiredScopes: ['todo:write'],
  });
  assert.equal(claims.sub, 'user-1');
});

browserTest('the demo prints a URL that a client can use, and its scoped tool needs the scope', async (t, newPage) => {
  const env = {
    POSTERN_PORT: await freePort(),
    DEMO_LOGIN_PORT: await freePort(),
    DEMO_MCP_PORT: await freePort(),
    DEMO_DATA_DIR: scratchFolder(),
  };
  const startDemo = () => startScript(t, ['docs/examples/demo.js'], { env }, /^ +(http\S+)\n/m);
  const demo = await startDemo();

  const editor = await signInWithOfficialClient(t, await newPage(), demo.url);
  assert.equal(await editor.callTool('add_todo', { title: 'Ship' }), 'Your todos: Ship');
  const viewer = await signInWithOfficialClient(t, await newPage(), demo.url, 'Demo Viewer');
  assert.equal(await viewer.callTool('greet_user'), 'Hello, Demo Viewer!');
  await assert.rejects(viewer.callTool('add_todo', { title: 'Ship' }), /403/);

  assert.equal((await demo.stop('SIGINT')).code, 0);
  await assert.rejects(send(demo.url));
  await startDemo();
  assert.equal(await editor.callTool('greet_user'), 'Hello, Demo Editor!');
});

test("Scalekit's SDK accepts a token for its audience and scopes, and no other", async () => {
  const audience = ['http://localhost:3002/'];
  const tokenAt = async (fields) => {
    const client = await TestClient.register(postern, await postern.resource(fields));
    return (await client.signIn(undefined, { scope: 'todo:read' })).access_token;
  };
  const [token, foreign] = [await tokenAt({ resource_uri: audience[0] }), await tokenAt()];
  const { client_id, client_secret } = await postern.credential();
  const scalekit = new ScalekitClient(postern.url, client_id, client_secret);

  assert.equal((await scalekit.validateToken(token, { audience, requiredScopes: ['todo:read'] })).sub, 'user-1');
  await assert.rejects(scalekit.validateToken(token, { audience, requiredScopes: ['todo:write'] }), /scope/);
  await assert.rejects(scalekit.validateToken(foreign, { audience, requiredScopes: ['todo:read'] }), /aud/);
});
