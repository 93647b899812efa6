// Stands in for your product's login page. It asks for no password, so it is only for trying Postern out.
// It needs POSTERN_CLIENT_ID and POSTERN_CLIENT_SECRET: a credential with postern:bridge.
import express from 'express';
import { Postern, PosternError } from 'postern/sdk'; // In your own project: 'postern-sdk'

const port = Number(process.env.PORT ?? 3001);
const connectionId = process.env.POSTERN_CONNECTION_ID ?? 'login';
const postern = new Postern({ url: process.env.POSTERN_URL ?? 'http://localhost:4000' });

const accounts = new Map([
  ['editor', { sub: 'user-1', email: 'editor@example.com', email_verified: true, name: 'Demo Editor' }],
  ['viewer', { sub: 'user-2', email: 'viewer@example.com', name: 'Demo Viewer', allowed_scopes: ['todo:read'] }],
  [
    'consultant',
    {
      sub: 'user-3',
      email: 'consultant@example.com',
      name: 'Demo Consultant',
      organizations: [
        { external_id: 'acme', name: 'Acme', roles: ['admin'] },
        { external_id: 'globex', name: 'Globex', roles: ['member'] },
      ],
    },
  ],
]);

const page = (content) => `<!doctype html>
  <html lang="en">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <meta name="color-scheme" content="light dark">
  <title>Example login</title>
  <style>
    body { font: 1rem/1.5 system-ui, sans-serif; max-width: 22rem; margin: 15vh auto; padding: 1rem }
    button { font: inherit; width: 100%; margin-top: .5rem; padding: .6rem }
  </style>
  ${content}`;

const app = express();

// The form has no action, so it posts back to this URL with login_request_id still in the query.
app.get('/login', (_req, res) => {
  const form = page(`<h1>Example login</h1>
    <p>Your product's own login page goes here.</p>
    <form method="post">
      <button name="account" value="editor">Sign in as Demo Editor</button>
      <button name="account" value="viewer">Sign in as Demo Viewer (read only)</button>
      <button name="account" value="consultant">Sign in as Demo Consultant (two organizations)</button>
      <button name="account" value="">Cancel</button>
    </form>`);
  res.set('X-Frame-Options', 'DENY').send(form);
});

app.post('/login', express.urlencoded(), async (req, res) => {
  // In your product, this is the user of the session.
  const user = accounts.get(req.body?.account) ?? { login_failed: true };
  try {
    res.redirect(303, await postern.completeLogin({ connectionId, loginRequestId: req.query.login_request_id, user }));
  } catch (error) {
    if (!(error instanceof PosternError)) throw error;
    // For example, the request has expired, or the user went back after it was finished.
    console.error(`Could not finish signing in: ${error.message}`);
    res
      .status(400)
      .send(page('<h1>This sign-in has ended</h1><p>Go to the app or page where you started, and try again.</p>'));
  }
});

app.listen(port, '127.0.0.1', (error) => {
  if (!error) return console.log(`The login page is at http://localhost:${port}/login`);
  console.error(`Cannot listen on port ${port} (${error.code})`);
  process.exitCode = 1;
});
