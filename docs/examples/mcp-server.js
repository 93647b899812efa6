// An MCP server that Postern protects. Run it with: node docs/examples/mcp-server.js
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import express from 'express';
import { expressAuth } from 'postern/sdk'; // In your own project: 'postern-sdk'
import { z } from 'zod';

const port = Number(process.env.PORT ?? 3002);

// What `postern resources create` printed.
const metadata = {
  resource: `http://localhost:${port}/`,
  authorization_servers: [process.env.POSTERN_ISSUER ?? 'http://localhost:4000/resources/todo'],
  bearer_methods_supported: ['header'],
  scopes_supported: ['todo:read', 'todo:write'],
};

const todosByUser = new Map();
const reply = (text) => ({ content: [{ type: 'text', text }] });

function createMcpServer() {
  const server = new McpServer({ name: 'todo', version: '1.0.0' });

  // authInfo.extra holds the token's claims.
  server.registerTool('greet_user', { description: 'Greet whoever is signed in' }, ({ authInfo }) => {
    const { name, email, sub } = authInfo.extra;
    return reply(`Hello, ${name ?? email ?? sub}!`);
  });

  const addTodo = { description: 'Add a todo to your list', inputSchema: { title: z.string() } };
  server.registerTool('add_todo', addTodo, ({ title }, { authInfo }) => {
    const todos = [...(todosByUser.get(authInfo.extra.sub) ?? []), title];
    todosByUser.set(authInfo.extra.sub, todos);
    return reply(`Your todos: ${todos.join(', ')}`);
  });

  return server;
}

const app = express();
app.use(express.json());
app.use(expressAuth({ metadata, toolScopes: { add_todo: ['todo:write'] } }));

app.post(['/', '/mcp'], async (req, res) => {
  // An McpServer serves one transport, so each request gets its own.
  const server = createMcpServer();
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  res.on('close', () => server.close());
  await server.connect(transport);
  await transport.handleRequest(req, res, req.body);
});
app.all(['/', '/mcp'], (_req, res) => res.set('Allow', 'POST').sendStatus(405));

// Express would answer a body that is not JSON with a stack trace.
app.use((error, _req, res, next) => (error.expose ? res.sendStatus(error.status) : next(error)));

app.listen(port, '127.0.0.1', (error) => {
  if (!error) return console.log(`The MCP server is at ${metadata.resource}`);
  console.error(`Cannot listen on port ${port} (${error.code})`);
  process.exitCode = 1;
});
