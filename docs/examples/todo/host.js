// Serves the host page. It has no callback route and no secret.
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import express from 'express';
import { USERS } from './auth-server.js';

const root = fileURLToPath(new URL('.', import.meta.url));

export function hostApp({ gatewayUrl }) {
  // The MCP client is bundled, and embed.js is loaded from Postern.
  const alias = { 'postern/embed': new URL('/embed.js', gatewayUrl).href };
  const bundle = () => build({ entryPoints: [`${root}page.js`], bundle: true, format: 'esm', alias, write: false });

  const app = express();
  app.get('/', (_req, res) => res.sendFile('host.html', { root }));
  app.get('/page.js', async (_req, res) => res.type('js').send((await bundle()).outputFiles[0].text));
  app.get('/settings', (_req, res) => res.json({ gatewayUrl, users: USERS }));
  return app;
}
