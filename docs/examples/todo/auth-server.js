// Stands in for your product's authorization server. It has no passwords, and forgets everything when it stops.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import express from 'express';
import Provider from 'oidc-provider';

export const USERS = [
  { sub: 'ada', name: 'Ada', email: 'ada@example.com', email_verified: true, org: 'acme' },
  { sub: 'grace', name: 'Grace', email: 'grace@example.com', email_verified: true, org: 'globex' },
];

const loginPage = `<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><title>Sign in to Todo</title>
<main style="font: 1rem system-ui; max-width: 20rem; margin: 4rem auto"><h1>Sign in to Todo</h1><form method="post">
${USERS.map(({ sub, name }) => `<button name="user" value="${sub}" style="font: inherit; padding: 0.5rem 1.5rem">${name}</button>`).join('\n')}
</form></main></html>`;

export function authServer({ issuer, callbackUrl, secret }) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: 'postern',
        client_secret: secret,
        redirect_uris: [callbackUrl],
        grant_types: ['authorization_code', 'refresh_token'],
      },
      { client_id: 'todo-api', client_secret: secret, redirect_uris: [], grant_types: [], response_types: [] },
    ],
    scopes: ['openid', 'offline_access', 'todos'],
    claims: { openid: ['sub'], email: ['email', 'email_verified'], profile: ['name', 'org'] },
    findAccount: (_ctx, accountId) => ({ accountId, claims: () => USERS.find(({ sub }) => sub === accountId) }),
    features: {
      devInteractions: { enabled: false },
      introspection: { enabled: true, allowedPolicy: (_ctx, client) => client.clientId === 'todo-api' },
      revocation: { enabled: true, allowedPolicy: (_ctx, client, token) => client.clientId === token.clientId },
    },
    // A refresh token works once. Using it again ends the grant, as at many real providers.
    rotateRefreshToken: true,
    ttl: { AccessToken: 300, IdToken: 300, Interaction: 600, Session: 86_400, Grant: 86_400, RefreshToken: 86_400 },
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomBytes(32).toString('hex')] },
  });

  const app = express();
  app.get('/interaction/:id', async (req, res) => {
    const { prompt, session, params } = await provider.interactionDetails(req, res);
    if (prompt.name === 'login') return res.send(loginPage);
    // Postern is the product's own client, and has asked the user itself.
    const grant = new provider.Grant({ accountId: session.accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(req, res, { consent: { grantId: await grant.save() } });
  });
  app.post('/interaction/:id', express.urlencoded(), (req, res) =>
    provider.interactionFinished(req, res, { login: { accountId: req.body.user } }),
  );
  app.use(provider.callback());
  return { app, provider };
}
