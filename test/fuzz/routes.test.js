import assert from 'node:assert/strict';
import { after, afterEach, beforeEach, test } from 'node:test';
import { addMischief, foundCompany } from '../support/company.js';
import { signInOperator } from '../support/dashboard.js';
import { LOOPBACK } from '../support/flow.js';
import { send, serve } from '../support/http.js';
import { newMachine } from '../support/machines.js';
import { ADMIN } from '../support/postern.js';
import { samlPeer } from '../support/saml-peer.js';
import { standIn } from '../support/stand-in.js';
import { PROTOCOLS, wireCaller } from '../support/wire.js';
import { DashboardFuzzer } from './dashboard.js';
import { Dice, ROUNDS } from './dice.js';
import { fuzzGrpc } from './grpc.js';
import { JOURNEYS, travel } from './journeys.js';
import { mutateHeaders, mutateParams, oddSegment } from './mutate.js';
import { ApiFuzzer } from './openapi.js';
import { fillRoute, newOperator, World } from './world.js';

// The tests share one server, in this order: what one stores, the later ones read.

const OPTIONS = { timeout: ROUNDS * 120_000 };
/** A route as the metrics name it. */
const labelOf = (method, path) => `${method} ${path}`.replaceAll('\\:', ':');
const outside = await serve({ after }, (_req, res) => res.end());
const world = await World.start();
const { postern } = world;
after(() => postern.server.close());
beforeEach(() => postern.forgetToken());
afterEach(() => world.assertSound());

const [provider, idp] = [await standIn({ after }), await samlPeer({ after })];
const bridge = { type: 'bridge', name: 'Login', login_url: `${provider.url}/login` };
const document = {
  client_id: `https://localhost:${new URL(provider.url).port}/client.json`,
  client_name: 'Published',
  redirect_uris: [LOOPBACK],
};
const api = new ApiFuzzer(world, new Dice('api'), (await send(`${postern.url}/api/v1/openapi.json`)).body, {
  url: provider.url,
  examples: {
    createConnection: [{}, bridge, provider.oidc, provider.oauth2, idp.saml],
    pinClient: [{}, { document }],
    createUser: [{}, { connection_id: 'passwords' }],
  },
});
// An action on no one object, such as applying a file, may delete them all.
const isDelete = ({ method, path }) => method === 'DELETE' || /^[^{]*:/.test(path);

test('the server holds one of everything, and can reach no host but the stand-ins', OPTIONS, async (t) => {
  await addMischief(postern, await foundCompany(t, postern));
  await postern.must('POST', `/clients/${encodeURIComponent(document.client_id)}:pin`, { document });
  const connect = (issuer) => postern.api('POST', '/connections', { ...provider.oidc, issuer, default: false });
  assert.equal((await connect(provider.url)).status, 201);
  assert.match((await connect(outside)).text, /nothing listens there/);
});

for (const [name, setUp] of Object.entries(JOURNEYS)) {
  test(`each request of ${name}, mutated`, OPTIONS, async (t) => {
    const [dice, journey] = [new Dice(name), await setUp(t, postern)];
    const length = await travel(world, dice, journey);
    assert.ok(length >= 4);
    for (let run = 0; run < ROUNDS * length; run++) await travel(world, dice, journey, run % length, 6);
  });
}

test('each operation of the OpenAPI document', OPTIONS, async () => {
  const changes = api.operations.filter((operation) => !isDelete(operation) && operation.method !== 'GET');
  const reads = api.operations.filter(({ method }) => method === 'GET');
  for (const operation of [...reads, ...changes]) await api.fuzz(operation, ROUNDS * (operation.requestBody ? 14 : 4));
});

test('each gRPC method', OPTIONS, async (t) => {
  const { organization, client_id, client } = await newMachine(postern);
  const ids = { id: organization.id, organization_id: organization.id, client_id, secret_id: client.secrets[0].id };
  const { call } = wireCaller(t, postern, 'HTTP/2');
  assert.ok((await fuzzGrpc(world, new Dice('grpc'), call, ids, ROUNDS * 12)) >= 6);
});

test("each of the dashboard's pages and forms", OPTIONS, async () => {
  const dashboard = new DashboardFuzzer(world, new Dice('dashboard'));
  await dashboard.crawl([
    '/dashboard/clients/deployer',
    '/dashboard/organizations/acme',
    '/dashboard/users/guest',
    '/dashboard',
  ]);
  await dashboard.fuzzPages(ROUNDS * 2);
  await dashboard.fuzzForms(2 + ROUNDS * 2);
});

test('each operation that may delete', OPTIONS, async () => {
  const deepestFirst = api.operations.filter(isDelete).toSorted((a, b) => b.path.length - a.path.length);
  for (const operation of deepestFirst) await api.fuzz(operation, operation.requestBody ? ROUNDS * 14 : 1 + ROUNDS);
});

test('nearly all operations and forms were reached with input that they took', async () => {
  const reached = await world.reached();
  for (const prefix of ['/api/', '/dashboard']) {
    const routes = postern.server.routes.filter(({ path }) => String(path).startsWith(prefix));
    const missed = routes
      .map(({ methods, path }) => labelOf(methods.at(-1), path))
      .filter((route) => !reached.get(route)?.some((status) => status < 400));
    assert.ok(missed.length < routes.length / 5, missed.join('\n'));
  }
});

test('every route, with any path, query, headers and body, on either protocol', OPTIONS, async (t) => {
  const dice = new Dice('routes');
  const callers = PROTOCOLS.map((protocol) => wireCaller(t, postern, protocol));
  const { agent } = await signInOperator(postern, await newOperator(world));
  const cookie = [...agent.cookies.values()].map(({ pair }) => pair).join('; ');
  const segment = () =>
    dice.chance(0.5) ? encodeURIComponent(dice.pick([...world.ids])) : oddSegment(dice).slice(0, 4000);
  const routes = postern.server.routes.flatMap(({ methods, path }) => methods.map((method) => ({ method, path })));

  const authorization = `Bearer ${await postern.tokenOf(await postern.credential('postern:read', 'postern:bridge'))}`;
  async function ask({ method, path }, fill, headers) {
    const url = `${fillRoute(path, fill)}?${mutateParams(dice, '', ['state', 'token', 'code']).slice(0, 4000)}`;
    const body = /^P/.test(method) ? dice.pick([JSON.stringify(dice.anything()), mutateParams(dice, '')]) : undefined;
    const { status, text } = await dice.pick(callers).call(method, url, headers, body);
    world.judge({ method, url, body }, status, text);
  }
  for (const route of routes) await ask(route, () => 'abc123', {});
  const reached = await world.reached();
  assert.deepEqual(
    routes.filter(({ method, path }) => !reached.has(labelOf(method, path))),
    [],
  );
  for (const route of Array(ROUNDS).fill(routes).flat())
    await ask(route, segment, mutateHeaders(dice, { cookie, authorization }));
  assert.equal((await postern.requestToken(ADMIN)).status, 200);
});
