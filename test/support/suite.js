import assert from 'node:assert/strict';
import { after } from 'node:test';
import { TestClient } from './flow.js';
import { ADMIN, TestPostern } from './postern.js';
import { cli } from './processes.js';

/** One server for a file of tests, and a way to get each test a resource and a client of its own. */
export async function sharedServer(env, overrides) {
  const postern = await TestPostern.start(env, overrides);
  after(() => postern.close());
  const newClient = async ({ resource, connection, client } = {}) =>
    TestClient.register(postern, await postern.resource(resource, connection), client);
  return { postern, newClient };
}

/** The postern command, as the admin of a test server. The first argument is split at spaces; the rest are not. */
export function cliOf(postern) {
  const env = {
    POSTERN_URL: postern.url,
    POSTERN_CLIENT_ID: ADMIN.client_id,
    POSTERN_CLIENT_SECRET: ADMIN.client_secret,
  };
  const run = (words, ...more) => cli([...words.split(' '), ...more], { env });
  async function json(...args) {
    const { code, stdout, stderr } = await run(...args, '--json');
    assert.equal(code, 0, stderr);
    return JSON.parse(stdout);
  }
  return { env, run, json };
}
