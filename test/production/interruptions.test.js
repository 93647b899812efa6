import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DatabaseUnavailable } from '../../dist/src/platform/database/errors.js';
import { allowed, atSignIn, clientWith, submit } from '../support/connections.js';
import { signInOperator } from '../support/dashboard.js';
import { TestClient } from '../support/flow.js';
import { newGateway, rotating, signInDownstream } from '../support/gateway.js';
import { TestPostern } from '../support/postern.js';
import { signInVia, standIn } from '../support/stand-in.js';

// A browser's steps that work once. If one was cut off after it was used up, a page says to start over.
const SINGLE_USE = /\/oauth\/authorize\/.|\/callback$|\/start$/;
class StartOver extends Error {}

/**
 * Runs `story` once for each of its queries, and has the database go away at that one. The outage ends with the
 * answer. If that is a 503, the request is sent again, as a client or a user would, and the story must end well.
 */
async function interruptEverywhere(t, prepare, minRefusals = 6) {
  const postern = await TestPostern.start({ POSTERN_RATE_LIMITS: 'off', POSTERN_SIGNING_ALG: 'ES256' });
  t.after(() => postern.close());
  const story = await prepare(postern);
  let left = Infinity;
  let refused;

  const executors = Object.getPrototypeOf(Object.getPrototypeOf(postern.db.getExecutor()));
  const { executeQuery } = executors;
  t.mock.method(executors, 'executeQuery', function (...query) {
    return --left < 0 ? Promise.reject(new DatabaseUnavailable('it is away')) : executeQuery.apply(this, query);
  });
  // On SQLite, prepared queries go round Kysely.
  const { directDriver } = postern.db.getExecutor().adapter;
  const runPrepared = directDriver.run.bind(directDriver);
  t.mock.method(directDriver, 'run', (...query) => {
    if (--left < 0) throw new DatabaseUnavailable('it is away');
    return runPrepared(...query);
  });
  const realFetch = fetch;
  t.mock.method(globalThis, 'fetch', async (url, options) => {
    const answer = await realFetch(url, options);
    if (!String(url).startsWith(postern.localUrl) || left >= 0) return answer;
    left = Infinity;
    if (answer.status !== 503) return answer;
    assert.ok(answer.headers.get('retry-after'));
    assert.match(await answer.text(), /database_unavailable/);
    refused = new URL(url).pathname;
    const again = await realFetch(url, options);
    if (SINGLE_USE.test(refused) && [400, 409].includes(again.status)) throw new StartOver();
    return again;
  });

  let refusals = 0;
  for (let at = 0, isPastTheEnd = false; !isPastTheEnd; at++) {
    [left, refused] = [at, undefined];
    await story().catch((error) => {
      const isToldSo =
        error instanceof StartOver || (SINGLE_USE.test(refused) && /user_not_posted/.test(error.message));
      if (!isToldSo) throw new Error(`query ${at}, at ${refused}`, { cause: error });
    });
    if (refused) refusals++;
    isPastTheEnd = left >= 0 && left < Infinity;
  }
  left = Infinity;
  assert.ok(refusals >= minRefusals, `${refusals} refusals`);
}

const ok = ({ status, text, body }) => {
  assert.equal(status, 200, text);
  return body;
};

test('registration, a bridge login, the code, a refresh and introspection', (t) =>
  interruptEverywhere(t, async (postern) => {
    const resource = await postern.resource();
    return async () => {
      const client = await TestClient.register(postern, resource, { token_endpoint_auth_method: 'client_secret_post' });
      const { access_token } = ok(await client.refresh((await client.signIn()).refresh_token));
      assert.equal((await postern.introspect(access_token)).active, true);
    };
  }));

test("a machine's token, the management API and the dashboard", (t) =>
  interruptEverywhere(t, async (postern) => async () => {
    const credential = await postern.credential('postern:read');
    ok(await postern.api('GET', '/resources', undefined, await postern.tokenOf(credential)));
    assert.ok(await (await signInOperator(postern)).isSignedIn());
  }));

test('a sign-in with a password', (t) =>
  interruptEverywhere(t, async (postern) => {
    const client = await clientWith(postern, { type: 'password', name: 'Passwords' });
    const user = { email: 'ada@example.com', password: 'four good words long' };
    await postern.must('POST', '/users', user);
    return async () => {
      const flow = await atSignIn(client);
      await submit(flow, user);
      await allowed(flow);
    };
  }));

test('a sign-in at a provider', (t) =>
  interruptEverywhere(t, async (postern) => {
    const client = await clientWith(postern, (await standIn(t)).oidc);
    return () => signInVia(client);
  }));

test("a call through the gateway with the user's own token", (t) => {
  async function prepare(postern) {
    const peer = rotating(await standIn(t));
    const { client, post } = await newGateway(t, postern, { forward: 'downstream_token', connection: peer.oidc });
    const tokens = await signInDownstream(client);
    return async () => ok(await post(tokens));
  }
  // A call makes only one query, for its grant.
  return interruptEverywhere(t, prepare, 1);
});
