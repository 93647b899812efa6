// Better Auth's OAuth provider on SQLite, signing with RS256.
import { join } from 'node:path';
import { oauthProvider } from '@better-auth/oauth-provider';
import { betterAuth } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import { toNodeHandler } from 'better-auth/node';
import { jwt } from 'better-auth/plugins';
import Database from 'better-sqlite3';
import { listen } from './listen.js';

const { server, url } = await listen();
const [resource, scopes] = ['https://mcp.example.com/', ['todo:read']];
const database = new Database(join(process.argv[2], 'better-auth.db'));
database.pragma('journal_mode = WAL');

const options = {
  baseURL: url,
  secret: 'a-secret-of-the-benchmark-that-is-long-enough',
  database,
  emailAndPassword: { enabled: true },
  telemetry: { enabled: false },
  rateLimit: { enabled: false },
  plugins: [
    jwt({ jwks: { keyPairConfig: { alg: 'RS256' } } }),
    oauthProvider({
      loginPage: '/login',
      consentPage: '/consent',
      scopes,
      resources: [resource],
      enforcePerClientResources: false,
      clientPrivileges: () => true,
    }),
  ],
};
await (await getMigrations(options)).runMigrations();
const auth = betterAuth(options);
server.on('request', toNodeHandler(auth));

const user = { name: 'Admin', email: 'admin@example.com', password: 'a password of the benchmark' };
const { headers } = await auth.api.signUpEmail({ body: user, returnHeaders: true });
const { client_id, client_secret } = await auth.api.adminCreateOAuthClient({
  headers: new Headers({ cookie: headers.get('set-cookie').split(';')[0] }),
  body: { grant_types: ['client_credentials'], client_credentials_scopes: scopes },
});
const machines = [{ endpoint: '/api/auth/oauth2/token', client_id, client_secret, resource }];
console.log(JSON.stringify({ url, jwks: `${url}/api/auth/jwks`, machines }));
