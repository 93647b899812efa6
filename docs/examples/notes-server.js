// An MCP server that knows nothing about roles or scopes, to put behind Postern's gateway.
// Run it with: node docs/examples/notes-server.js
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import express from 'express';
import { validateIdentityToken } from 'postern/sdk'; // In your own project: 'postern-sdk'
import { z } from 'zod';

const port = Number(process.env.PORT ?? 8080);
const audience = `http://localhost:${port}/mcp`;
const issuer = process.env.POSTERN_ISSUER ?? 'http://localhost:4000/resources/notes';

const notesByOrganization = new Map();

// Postern decides which tools a user may call. Your server keeps each organization's data apart.
function notesServer({ external_oid: organization }) {
  const server = new McpServer({ name: 'notes', version: '1.0.0' });
  const notes = notesByOrganization.get(organization) ?? [];
  notesByOrganization.set(organization, notes);
  const list = () => ({ content: [{ type: 'text', text: `Notes of ${organization}: ${notes.join(', ') || 'none'}` }] });

  server.registerTool('list_notes', { description: "List your organization's notes" }, list);
  server.registerTool('add_note', { description: 'Add a note', inputSchema: { text: z.string() } }, ({ text }) => {
    notes.push(text);
    return list();
  });
  server.registerTool('debug_reset', { description: 'Delete all notes' }, () => {
    notes.length = 0;
    return list();
  });
  return server;
}

express()
  .post('/mcp', async (req, res) => {
    const token = req.get('authorization')?.replace('Bearer ', '');
    const claims = await validateIdentityToken(token, { issuer, audience }).catch(() => undefined);
    if (!claims) return res.sendStatus(401);
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    res.on('close', () => transport.close());
    await notesServer(claims).connect(transport);
    await transport.handleRequest(req, res);
  })
  .listen(port, '127.0.0.1', (error) => {
    if (error) throw error;
    console.log(`The notes server is at ${audience}`);
  });
