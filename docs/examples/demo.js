// `npm run demo`: Postern, the example MCP server and the example login page, set up to work together.
import { relative } from 'node:path';
import { put, runDemo, start, startPostern } from './launcher.js';

const ports = { login: process.env.DEMO_LOGIN_PORT ?? 3001, mcp: process.env.DEMO_MCP_PORT ?? 3002 };
const mcpUrl = `http://localhost:${ports.mcp}/`;

async function setUp(postern) {
  await put(postern, '/resources', 'todo', {
    name: 'Todo MCP',
    resource_uri: mcpUrl,
    scopes: [
      { name: 'todo:read', description: 'Read your todos' },
      { name: 'todo:write', description: 'Add and change your todos' },
    ],
  });
  await put(postern, '/connections', 'login', {
    type: 'bridge',
    name: 'Example login',
    login_url: `http://localhost:${ports.login}/login`,
    require_verifier: true,
  });
  // A secret is shown only once, so each run makes the login page a new one.
  await postern.request('DELETE', '/credentials/demo-login').catch(() => undefined);
  return postern.request('POST', '/credentials', {
    id: 'demo-login',
    name: 'Example login',
    scopes: ['postern:bridge'],
    connection_id: 'login',
  });
}

async function run() {
  const { url, dataDir, postern } = await startPostern('demo');
  const { client, plain_secret } = await setUp(postern);
  await Promise.all([
    start('mcp-server.js', { PORT: ports.mcp, POSTERN_ISSUER: `${url}/resources/todo` }),
    start('login-page.js', {
      PORT: ports.login,
      POSTERN_URL: url,
      POSTERN_CLIENT_ID: client.client_id,
      POSTERN_CLIENT_SECRET: plain_secret,
    }),
  ]);

  console.log(`Postern is at ${url}, and the example login at http://localhost:${ports.login}/login

Paste this URL into any MCP client on this computer, and call greet_user:

  ${mcpUrl}

To look around: node bin/postern.js --data-dir ${relative('.', dataDir)} users list
Ctrl-C stops all three.`);
}

await runDemo(run, 'POSTERN_PORT, DEMO_LOGIN_PORT and DEMO_MCP_PORT');
