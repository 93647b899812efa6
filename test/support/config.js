import assert from 'node:assert/strict';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TestClient } from './flow.js';
import { scratchFolder, TestPostern } from './postern.js';

const SCRATCH = scratchFolder();

export const SECRET = 'a-secret-from-the-file-of-32-characters';
export const LOGIN = { id: 'login', type: 'bridge', name: 'Login', login_url: 'https://app.example.com/login' };
export const TODO = { id: 'todo', name: 'Todo', resource_uri: 'https://todo.example/mcp', scopes: ['read', 'write'] };
export const ACME = { id: 'acme', display_name: 'Acme', external_id: '1', domains: ['acme.example'] };
export const DEPLOYER = { id: 'deployer', organization_id: 'acme', name: 'Deployer', plain_secret: SECRET };
export const CONFIG = { clients: [DEPLOYER], resources: [TODO], connections: [LOGIN], organizations: [ACME] };

/** A server of this test's own, since a configuration is about all that a server has. */
export async function newServer(t, env) {
  const postern = await TestPostern.start({ POSTERN_SIGNING_ALG: 'ES256', ...env });
  t.after(() => postern.close());
  return Object.assign(postern, {
    apply: (config, options) => postern.must('POST', '/config:apply', { config, ...options }),
    exported: async () => (await postern.must('GET', '/config')).config,
    async mistakes(config, options) {
      const { status, body } = await postern.api('POST', '/config:apply', { config, ...options });
      assert.equal(status, 400, JSON.stringify(body));
      return body.message.split('\n');
    },
    /** A client that has registered itself, with a user's tokens. */
    async signedIn() {
      const { resource } = await postern.must('GET', '/resources/todo');
      const { connection } = await postern.must('GET', '/connections/login');
      const client = await TestClient.register(postern, { ...resource, connection });
      return { client, tokens: await client.signIn() };
    },
  });
}

export const summary = ({ changes }) => changes.map(({ action, type, id }) => `${action} ${type} ${id}`);

/** Writes files into a new folder, and returns it. */
export function folderWith(files) {
  const folder = mkdtempSync(join(SCRATCH, 'files-'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}
