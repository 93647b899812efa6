import { after } from 'node:test';
import { TestClient } from './flow.js';
import { TestPostern } from './postern.js';

/** One server for a file of tests, and a way to get each test a resource and a client of its own. */
export async function sharedServer(env, overrides) {
  const postern = await TestPostern.start(env, overrides);
  after(() => postern.close());
  const newClient = async ({ resource, connection, client } = {}) =>
    TestClient.register(postern, await postern.resource(resource, connection), client);
  return { postern, newClient };
}
