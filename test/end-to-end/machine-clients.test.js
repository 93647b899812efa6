import assert from 'node:assert/strict';
import { test } from 'node:test';
import { promisify } from 'node:util';
import * as second from '@modelcontextprotocol/client';
import * as providers from '@modelcontextprotocol/sdk/client/auth-extensions.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { exportPKCS8 } from 'jose';
import jsonwebtoken from 'jsonwebtoken';
import jwksRsa from 'jwks-rsa';
import { freePort } from '../support/http.js';
import { newKey, newMachine } from '../support/machines.js';
import { startScript } from '../support/processes.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();

test("jwks-rsa and jsonwebtoken verify a machine client's token", async () => {
  const keys = jwksRsa({ jwksUri: `${postern.url}/.well-known/jwks.json` });
  const keyOf = ({ kid }, done) => keys.getSigningKey(kid).then((key) => done(null, key.getPublicKey()), done);
  const custom_claims = { environment: 'production' };
  const machine = await newMachine(postern, {
    scopes: ['deploy:applications'],
    audience: ['api.example.com'],
    custom_claims,
  });
  const claims = await promisify(jsonwebtoken.verify)(await postern.tokenOf(machine), keyOf, {
    issuer: postern.url,
    audience: 'api.example.com',
    algorithms: ['RS256'],
  });
  assert.deepEqual(
    [claims.oid, claims.scopes, claims.aud, claims.environment, claims.custom_claims],
    [machine.organization.id, ['deploy:applications'], ['api.example.com'], 'production', custom_claims],
  );
});

for (const [name, library] of Object.entries({
  '@modelcontextprotocol/sdk': { ...providers, Client, StreamableHTTPClientTransport },
  '@modelcontextprotocol/client': second,
})) {
  test(`${name} calls a tool with a secret and with a private key, holding one of the server's scopes`, async (t) => {
    const port = await freePort();
    const resource = await postern.resource({ resource_uri: `http://localhost:${port}/` });
    const { url } = await startScript(t, ['docs/examples/mcp-server.js'], {
      env: { PORT: port, POSTERN_ISSUER: resource.issuer },
    });
    const key = await newKey();
    const bySecret = await newMachine(postern, { scopes: ['todo:read'] }, resource);
    const byKey = await newMachine(postern, { scopes: ['todo:read'], jwks: { keys: [key.jwk] } }, resource);
    const expectedIssuer = resource.issuer;

    for (const authProvider of [
      new library.ClientCredentialsProvider({
        clientId: bySecret.client_id,
        clientSecret: bySecret.client_secret,
        expectedIssuer,
      }),
      new library.PrivateKeyJwtProvider({
        clientId: byKey.client_id,
        privateKey: await exportPKCS8(key.privateKey),
        algorithm: 'ES256',
        expectedIssuer,
      }),
    ]) {
      const client = new library.Client({ name: 'agent', version: '1.0.0' });
      t.after(() => client.close());
      await client.connect(new library.StreamableHTTPClientTransport(new URL(url), { authProvider }));
      const { content } = await client.callTool({ name: 'greet_user', arguments: {} });
      assert.equal(content[0].text, `Hello, ${authProvider.clientInformation().client_id}!`);
      assert.equal(authProvider.tokens().scope, 'todo:read');
      await assert.rejects(client.callTool({ name: 'add_todo', arguments: { title: 'x' } }));
    }
  });
}
