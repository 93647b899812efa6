// The MCP server. It has no OAuth code: it calls the API with the token that the gateway sent.
import { setTimeout } from 'node:timers/promises';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import express from 'express';
import { z } from 'zod';

const reply = (todos) => ({ content: [{ type: 'text', text: todos.join('\n') }] });

export function mcpRuntime({ apiUrl, pause = () => setTimeout(400) }) {
  const callApi = (authorization, path, body) =>
    fetch(apiUrl + path, {
      method: body ? 'POST' : 'GET',
      headers: { authorization, 'content-type': 'application/json' },
      body: body && JSON.stringify(body),
    });

  async function todos({ http }, body) {
    const answer = await callApi(http.req.headers.get('authorization'), '/todos', body);
    if (!answer.ok) throw new Error(`The API answered ${answer.status}`);
    return answer.json();
  }

  function createServer() {
    const server = new McpServer({ name: 'todo', version: '1.0.0' });
    server.registerTool('list_todos', { description: 'List your todos' }, async (ctx) => reply(await todos(ctx)));

    const addTodos = {
      description: 'Add todos to your list, one by one',
      inputSchema: z.object({ titles: z.array(z.string()) }),
    };
    server.registerTool('add_todos', addTodos, async ({ titles }, ctx) => {
      const progressToken = ctx.mcpReq._meta?.progressToken;
      for (const [index, title] of titles.entries()) {
        await todos(ctx, { title });
        if (progressToken === undefined) continue;
        const params = { progressToken, progress: index + 1, total: titles.length };
        await ctx.mcpReq.notify({ method: 'notifications/progress', params });
        await pause();
      }
      return reply(await todos(ctx));
    });
    return server;
  }

  const app = express();
  // Asked before any tool runs. On a 401 the gateway renews the user's token, and sends the call again.
  app.use(async (req, res, next) => {
    const { ok, status } = await callApi(req.get('authorization') ?? '', '/me');
    return ok ? next() : res.sendStatus(status);
  });
  const handle = toNodeHandler(createMcpHandler(createServer));
  app.all('/mcp', (req, res) => handle(req, res));
  return app;
}
