// The least that an MCP server can do, so that what is measured is what stands in front of it.
import { listen } from './listen.js';

const { server, url } = await listen();
const streams = new Set();

function modeOf(authorization) {
  if (!authorization) return 'none';
  return authorization === 'Bearer provider-access-token' ? 'downstream_token' : 'identity_token';
}

server.on('request', (req, res) => {
  if (req.method === 'GET') {
    res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    streams.add(res.on('close', () => streams.delete(res)));
    return;
  }
  let body = '';
  req.on('data', (chunk) => {
    body += chunk;
  });
  req.on('end', () => {
    const { id, params } = JSON.parse(body);
    if (params.name === 'announce')
      for (const stream of streams) stream.write('data: {"jsonrpc":"2.0","method":"notifications/message"}\n\n');
    const text = modeOf(req.headers.authorization);
    res.setHeader('content-type', 'application/json');
    res.end(JSON.stringify({ jsonrpc: '2.0', id, result: { content: [{ type: 'text', text }] } }));
  });
});
console.log(JSON.stringify({ url: `${url}/mcp` }));
