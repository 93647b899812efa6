import assert from 'node:assert/strict';
import { test } from 'node:test';
import { networkFailure } from '../../dist/src/server/http/admin-networks.js';
import { readSettings } from '../../dist/src/server/settings.js';
import { signInOperator } from '../support/dashboard.js';
import { USER } from '../support/flow.js';
import { assertRefused, send } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { cliOf, sharedServer } from '../support/suite.js';
import { grpcFrame, wireCaller } from '../support/wire.js';

const { postern, newClient } = await sharedServer({
  POSTERN_ADMIN_NETWORKS: '127.0.0.1,198.51.100.0/24',
  POSTERN_TRUST_PROXY: '127.0.0.1',
});
const [INSIDE, OUTSIDE] = ['198.51.100.7', '203.0.113.7'].map((address) => ({ 'x-forwarded-for': address }));

test('every route of the API and the dashboard refuses a stranger, whatever their credential, and no other does', async (t) => {
  const { agent } = await signInOperator(postern);
  const cookie = [...agent.cookies.values()].map(({ pair }) => pair).join('; ');
  const headers = { ...OUTSIDE, cookie, authorization: `Bearer ${await postern.tokenOf(ADMIN)}` };
  const { call } = wireCaller(t, postern, 'HTTP/1.1');
  const refused = [];
  const routes = postern.server.routes.filter(({ path }) => typeof path === 'string');
  for (const { methods, path } of routes) {
    const url = path.replace(/(?<!\\)[:*]\w+/g, 'x').replaceAll('\\', '');
    if ((await call(methods.at(-1), url, headers)).reason === 'network_not_allowed') refused.push(path);
  }
  assert.ok(refused.length > 100);
  assert.deepEqual(
    refused,
    routes.map(({ path }) => path).filter((path) => path.startsWith('/api/') || path.startsWith('/dashboard')),
  );
  for (const path of ['//api/v1/users', '/API/v1/users', '/%61pi/v1/users', '/x/../api/v1/users', '/Dashboard'])
    assert.equal((await call('GET', path, headers)).status, 404, path);
  assert.equal((await call('GET', 'http://other.example/api/v1/users', headers)).status, 403);
  for (const path of ['/api/v1/users', '/dashboard'])
    assert.equal((await call('GET', path, { ...headers, ...INSIDE })).status, 200);
});

test('gRPC is refused in its own way', async (t) => {
  const { call } = wireCaller(t, postern, 'HTTP/2');
  const headers = { 'content-type': 'application/grpc', authorization: `Bearer ${await postern.tokenOf(ADMIN)}` };
  const path = '/scalekit.v1.organizations.OrganizationService/ListOrganization';
  const statusFrom = async (where) =>
    (await call('POST', path, { ...headers, ...where }, grpcFrame([]))).trailers['grpc-status'];
  assert.deepEqual([await statusFrom(OUTSIDE), await statusFrom(INSIDE)], ['7', '0']);
});

test('a login backend that is not listed is told so, and so is the operator', async () => {
  const client = await newClient();
  const flow = client.flow();
  await flow.begin();
  const authorization = `Bearer ${await postern.tokenOf(await postern.credential('postern:bridge'))}`;
  const url = `${postern.url}/api/v1/connections/${client.resource.connection.id}/auth-requests/${flow.loginRequestId}/user`;
  const post = (where) => send(url, { json: USER, headers: { authorization, ...where } });
  assertRefused(
    await post({ 'x-forwarded-for': '203.0.113.8' }),
    403,
    'network_not_allowed',
    /203.0.113.8 is not in POSTERN_ADMIN/,
  );
  const { address, hint } = (await postern.events({ reason: 'network_not_allowed' })).at(-1);
  assert.deepEqual([address, /login backend/.test(hint)], ['203.0.113.8', true]);
  assert.equal((await post(INSIDE)).status, 200);
});

test('the local CLI works if loopback is listed, and says what is missing if not', async () => {
  assert.equal((await cliOf(postern).run('resources list')).code, 0);
  const { postern: closed } = await sharedServer({ POSTERN_ADMIN_NETWORKS: '10.0.0.0/8' });
  const { code, stderr } = await cliOf(closed).run('resources list');
  assert.equal(code, 1);
  assert.match(stderr, /127.0.0.1 is not in POSTERN_ADMIN_NETWORKS/);
});

test('the whole address is judged, and a proxy that hides it lets nobody in', () => {
  const settings = readSettings({
    POSTERN_ADMIN_NETWORKS: '127.0.0.1, 10.0.0.0/8, 2001:db8::5',
    POSTERN_TRUST_PROXY: '10.0.0.1',
  });
  for (const [peer, headers, isAdmitted] of [
    ['::ffff:127.0.0.1', {}, true],
    ['::1', {}, false],
    ['', {}, false],
    ['10.0.0.1', { 'x-forwarded-for': '2001:db8::5' }, true],
    ['10.0.0.1', { 'x-forwarded-for': '2001:db8::6' }, false],
    ['10.0.0.1', { 'x-forwarded-for': '10.2.2.2, 203.0.113.7' }, false],
    ['203.0.113.7', { 'x-forwarded-for': '10.2.2.2' }, false],
    // A proxy at a listed address that is not trusted.
    ['127.0.0.1', { 'x-forwarded-for': '10.2.2.2' }, false],
    ['127.0.0.1', { forwarded: 'for=203.0.113.7' }, false],
    ['10.0.0.1', { 'x-forwarded-for': '203.0.113.7, 10.2.2.2' }, false],
    ['10.0.0.1', { 'x-forwarded-for': '10.3.3.3, 10.2.2.2' }, true],
    // A trusted one that does not say who called.
    ['10.0.0.1', { 'x-real-ip': '203.0.113.7' }, false],
    ['10.0.0.1', { 'x-forwarded-for': 'unknown' }, false],
    ['10.0.0.1', { 'x-forwarded-for': '' }, false],
  ]) {
    assert.equal(!networkFailure(peer, headers, settings), isAdmitted, `${peer} ${JSON.stringify(headers)}`);
  }
});
