// `npm run demo`: Postern, the example MCP server and the example login page, set up to work together.
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseEnv } from 'node:util';
import { Postern } from 'postern/sdk';

const { env } = process;
const ports = { postern: env.POSTERN_PORT ?? 4000, login: env.DEMO_LOGIN_PORT ?? 3001, mcp: env.DEMO_MCP_PORT ?? 3002 };
const url = `http://localhost:${ports.postern}`;
const mcpUrl = `http://localhost:${ports.mcp}/`;
// Its own folder and none of your settings: the example login lets anyone in.
const dataDir = env.DEMO_DATA_DIR ?? fileURLToPath(new URL('../../data/demo', import.meta.url));
const cleanEnv = Object.fromEntries(Object.entries(env).filter(([name]) => !name.startsWith('POSTERN_')));

const children = [];
let isStopping = false;

function stop(exitCode) {
  if (isStopping) return;
  isStopping = true;
  process.exitCode = exitCode;
  for (const child of children) child.kill();
}

/** Starts a script, and waits until it has said that it listens. */
function start(script, variables, ...args) {
  const child = spawn(process.execPath, [fileURLToPath(new URL(script, import.meta.url)), ...args], {
    env: { ...cleanEnv, ...variables },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  children.push(child);
  return new Promise((resolve, reject) => {
    child.stdout.once('data', resolve).resume();
    child.once('exit', () => {
      reject(new Error(`${basename(script)} has stopped`));
      stop(1);
    });
  });
}

/** Creates an object, or brings the one from an earlier run up to date. */
async function put(postern, route, id, fields) {
  try {
    await postern.request('PATCH', `${route}/${id}`, fields);
  } catch (error) {
    if (error.status !== 404) throw error;
    await postern.request('POST', route, { id, ...fields });
  }
}

async function setUp() {
  const admin = parseEnv(readFileSync(join(dataDir, 'credentials.env'), 'utf8'));
  const postern = new Postern({ url, clientId: admin.POSTERN_CLIENT_ID, clientSecret: admin.POSTERN_CLIENT_SECRET });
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
  });
}

async function run() {
  await start('../../bin/postern.js', { POSTERN_PORT: ports.postern, POSTERN_DATA_DIR: dataDir }, 'serve');
  const { client, plain_secret } = await setUp();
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

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => stop(0));

await run().catch((error) => {
  console.error(
    `The demo could not start: ${error.message}. POSTERN_PORT, DEMO_LOGIN_PORT and DEMO_MCP_PORT move its ports.`,
  );
  stop(1);
});
