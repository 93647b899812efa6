// Stands in for your product's backend. It answers Postern's login hook, and receives its events.
// It needs POSTERN_WEBHOOK_SECRET, the secret of both webhooks.
import express from 'express';
import { verifyWebhook, WebhookError } from 'postern/sdk'; // In your own project: 'postern-sdk'

const port = Number(process.env.PORT ?? 3003);
const secret = process.env.POSTERN_WEBHOOK_SECRET;
if (!secret) throw new Error('set POSTERN_WEBHOOK_SECRET');

// In your product, this is your table of users. login-page.js posts the same ids.
const accounts = [
  { id: 'user-1', email: 'editor@example.com', organization: 'acme', roles: ['editor'] },
  { id: 'user-2', email: 'viewer@example.com', organization: 'acme', roles: ['viewer'] },
];

function answerLogin({ organization_external_id, user }) {
  // A customer's provider can claim any address. So look only among that customer's own users.
  const account = accounts.find(
    ({ email, organization }) => organization === organization_external_id && email === user.email?.toLowerCase(),
  );
  if (!account || !user.email_verified) return { deny: 'You have no account here. Ask your admin to invite you.' };
  return { sub: account.id, roles: account.roles };
}

// An event can arrive twice. In your product, store its id in the same transaction as your own change.
const handled = new Set();

function handleEvent(event) {
  if (handled.has(event.id)) return;
  handled.add(event.id);
  console.log(`${event.type} ${event.sub ?? event.object_id ?? ''}`);
}

const app = express();

// The signature covers the exact bytes, so this route must come before express.json().
app.post('/postern', express.raw({ type: '*/*' }), (req, res) => {
  let payload;
  try {
    payload = verifyWebhook(req.body, req.headers, secret);
  } catch (error) {
    if (!(error instanceof WebhookError)) throw error;
    return res.status(401).type('text').send(error.message);
  }
  if (payload.type === 'login') return res.json(answerLogin(payload.data));
  handleEvent(payload.data);
  res.sendStatus(204);
});

app.listen(port, '127.0.0.1', (error) => {
  if (!error) return console.log(`The backend is at http://localhost:${port}/postern`);
  console.error(`Cannot listen on port ${port} (${error.code})`);
  process.exitCode = 1;
});
