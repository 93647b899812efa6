import { todoApi } from '../../docs/examples/todo/api.js';
import { authServer } from '../../docs/examples/todo/auth-server.js';
import { hostApp } from '../../docs/examples/todo/host.js';
import { mcpRuntime } from '../../docs/examples/todo/runtime.js';
import { serve } from './http.js';
import { unique } from './postern.js';
import { SECRET as secret } from './stand-in.js';

/** The Todo example's four servers, where a test can watch them, around a gateway at `postern`. */
export async function startTodo(t, postern, { pause, ...fields } = {}) {
  const id = unique('todo');
  const url = `${postern.url}/mcp/${id}`;
  const todo = { url, issued: [], reached: [] };
  const issuer = (await serve(t, (req, res) => app(req, res))).replace('localhost', '127.0.0.1');
  const { app, provider } = authServer({
    issuer,
    secret,
    callbackUrl: `${postern.url}/sso/v1/connections/${id}/callback`,
  });
  for (const kind of ['access_token', 'refresh_token'])
    provider.on(`${kind}.saved`, (token) => todo.issued.push(token));

  const runtime = mcpRuntime({ apiUrl: await serve(t, todoApi({ issuer, secret })), pause });
  const upstream = await serve(t, (req, res) => {
    todo.reached.push(req.headers);
    runtime(req, res);
  });
  const host = await serve(t, hostApp({ gatewayUrl: url }));

  const client = { client_id: 'postern', client_secret: secret, scopes: ['email', 'profile', 'todos'] };
  await postern.must('POST', '/connections', {
    id,
    type: 'oidc',
    name: 'Todo',
    issuer,
    organization_claim: 'org',
    ...client,
  });
  await postern.must('POST', '/resources', {
    id,
    name: 'Todo MCP',
    scopes: ['todo:read', 'todo:write'],
    connection_ids: [id],
    gateway: {
      slug: id,
      upstream_url: `${upstream}/mcp`,
      forward: 'downstream_token',
      tool_scopes: { add_todos: ['todo:write'] },
      embed_origins: [host],
    },
    ...fields,
  });
  return Object.assign(todo, { id, host });
}
