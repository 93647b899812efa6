// Times postern apply and export on a file of many objects. With TEST_POSTGRES_URL, the server uses PostgreSQL.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { folderWith, SECRET } from '../support/config.js';
import { TestPostern } from '../support/postern.js';
import { cliOf } from '../support/suite.js';

const each = Number(process.argv[2] ?? 4000) / 4;
const many = (make) => Array.from({ length: each }, (_, n) => make(n));

const fileWith = (name) =>
  stringify({
    organizations: many((n) => ({ id: `org-${n}`, display_name: name, domains: [`org-${n}.example`] })),
    connections: many((n) => ({ id: `login-${n}`, type: 'bridge', name, login_url: 'https://app.example/login' })),
    resources: many((n) => ({
      id: `mcp-${n}`,
      name,
      resource_uri: `https://mcp-${n}.example/`,
      scopes: ['read', 'write'],
      connection_ids: [`login-${n}`],
    })),
    clients: many((n) => ({
      id: `client-${n}`,
      organization_id: `org-${n}`,
      name,
      scopes: ['deploy'],
      audience: ['api.example'],
      plain_secret: SECRET + n,
    })),
  });

const folder = folderWith({ 'first.yaml': fileWith('First'), 'second.yaml': fileWith('Second') });
const postern = await TestPostern.start();
for (const [title, words, file] of [
  ['create all', 'apply', 'first.yaml'],
  ['change nothing', 'apply', 'first.yaml'],
  ['change all', 'apply', 'second.yaml'],
  ['export', 'export', 'exported.yaml'],
]) {
  const started = performance.now();
  const { code, stderr } = await cliOf(postern).run(words, join(folder, file));
  assert.equal(code, 0, stderr);
  console.log(`${title}: ${((performance.now() - started) / 1000).toFixed(1)} s`);
}
await postern.close();
