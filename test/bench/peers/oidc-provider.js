// oidc-provider with its own grants, policy and JWT access tokens, and everything in memory.
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import { listen } from './listen.js';

const [alg, grantCount] = process.argv.slice(2);
const { server, url } = await listen();
const [resource, scope] = ['https://mcp.example.com/', 'todo:read'];
const machine = { client_id: 'machine', client_secret: 'a-secret-of-the-benchmark' };

// Its own adapter holds only a thousand rows, and gets slower with each rotation of a grant.
const rows = new Map();
const adapter = (model) => ({
  async upsert(id, payload) {
    rows.set(`${model} ${id}`, payload);
    if (model === 'Session') rows.set(`uid ${payload.uid}`, payload);
  },
  find: async (id) => rows.get(`${model} ${id}`),
  findByUid: async (uid) => rows.get(`uid ${uid}`),
  consume: async (id) => void Object.assign(rows.get(`${model} ${id}`), { consumed: Math.floor(Date.now() / 1000) }),
  destroy: async (id) => void rows.delete(`${model} ${id}`),
});

const { privateKey } = await generateKeyPair(alg, { extractable: true });
const provider = new Provider(url, {
  adapter,
  jwks: { keys: [await exportJWK(privateKey)] },
  cookies: { keys: ['a-key-of-the-benchmark'] },
  clientDefaults: { id_token_signed_response_alg: alg, grant_types: ['authorization_code', 'refresh_token'] },
  clients: [
    { ...machine, grant_types: ['client_credentials'], response_types: [], redirect_uris: [] },
    { client_id: 'app', token_endpoint_auth_method: 'none', redirect_uris: ['https://app.example.com/callback'] },
  ],
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    registration: { enabled: true },
    resourceIndicators: {
      enabled: true,
      defaultResource: () => resource,
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope, accessTokenFormat: 'jwt', jwt: { sign: { alg } } }),
    },
  },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  expiresWithSession: () => false,
});

function saveGrant(accountId, clientId) {
  const grant = new provider.Grant({ accountId, clientId });
  grant.addResourceScope(resource, scope);
  return grant.save();
}

/** The login is over at once, and consent is a page and a form. */
async function interact(req, res) {
  const { prompt, session, params, uid } = await provider.interactionDetails(req, res);
  if (prompt.name === 'login') return provider.interactionFinished(req, res, { login: { accountId: uid } });
  if (req.method === 'GET') return res.end(`<form method="post" action="${req.url}"><input value="allow"></form>`);
  const grantId = await saveGrant(session.accountId, params.client_id);
  await provider.interactionFinished(req, res, { consent: { grantId } });
}

const callback = provider.callback();
server.on('request', (req, res) => (req.url.startsWith('/interaction/') ? interact(req, res) : callback(req, res)));

const client = await provider.Client.find('app');
const grants = [];
for (let n = 0; n < grantCount; n++) {
  const accountId = `user-${n}`;
  const fields = {
    accountId,
    client,
    grantId: await saveGrant(accountId, 'app'),
    resource,
    scope,
    gty: 'authorization_code',
  };
  grants.push({ endpoint: '/token', client_id: 'app', refresh_token: await new provider.RefreshToken(fields).save() });
}
console.log(JSON.stringify({ url, jwks: `${url}/jwks`, machines: [{ endpoint: '/token', ...machine }], grants }));
