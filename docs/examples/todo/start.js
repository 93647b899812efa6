// `npm run demo:gateway`: a product's authorization server, API, MCP server and page, with Postern's gateway between them.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { relative } from 'node:path';
import { put, runDemo, signal, startPostern } from '../launcher.js';
import { todoApi } from './api.js';
import { authServer } from './auth-server.js';
import { hostApp } from './host.js';
import { mcpRuntime } from './runtime.js';

/** Port 0 is any free one. */
async function listen(port) {
  const server = createServer().listen({ port, host: '127.0.0.1', signal });
  signal.addEventListener('abort', () => server.closeAllConnections());
  await once(server, 'listening');
  return { url: `http://localhost:${server.address().port}`, serve: (app) => server.on('request', app) };
}

async function run() {
  const { url, dataDir, postern } = await startPostern('demo-gateway');
  const [auth, api, runtime, host] = await Promise.all([0, 0, 0, process.env.DEMO_HOST_PORT ?? 3003].map(listen));
  const [secret, gatewayUrl] = [randomBytes(24).toString('hex'), `${url}/mcp/todo`];

  auth.serve(
    authServer({ issuer: auth.url, callbackUrl: `${url}/sso/v1/connections/todo-login/callback`, secret }).app,
  );
  api.serve(todoApi({ issuer: auth.url, secret }));
  runtime.serve(mcpRuntime({ apiUrl: api.url }));
  host.serve(hostApp({ gatewayUrl }));

  // All that Postern is told.
  await put(postern, '/connections', 'todo-login', {
    type: 'oidc',
    name: 'Todo',
    issuer: auth.url,
    client_id: 'postern',
    client_secret: secret,
    scopes: ['openid', 'email', 'profile', 'todos'],
    organization_claim: 'org',
    allowed_domains: ['example.com'],
  });
  await put(postern, '/resources', 'todo', {
    name: 'Todo MCP',
    scopes: [
      { name: 'todo:read', description: 'Read your todos' },
      { name: 'todo:write', description: 'Add todos' },
    ],
    gateway: {
      slug: 'todo',
      upstream_url: `${runtime.url}/mcp`,
      forward: 'downstream_token',
      tool_scopes: { add_todos: ['todo:write'], '*': ['todo:read'] },
      embed_origins: [host.url],
    },
  });

  console.log(`Open the host page, and press Connect:

  ${host.url}

Or paste this URL into any MCP client on this computer, and call add_todos:

  ${gatewayUrl}

To see the calls: node bin/postern.js --data-dir ${relative('.', dataDir)} events --follow
Ctrl-C stops everything.`);
}

await runDemo(run, 'POSTERN_PORT and DEMO_HOST_PORT');
