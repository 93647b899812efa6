import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { ScalekitClient } from '@scalekit-sdk/node';
import fc from 'fast-check';
import { loadDescriptors } from '../../../dist/src/interfaces/grpc/descriptors.js';
import { newMachine } from '../../support/machines.js';
import { ADMIN, mockClock, TestPostern } from '../../support/postern.js';
import { launch } from '../../support/processes.js';
import { sharedServer } from '../../support/suite.js';
import { localhostCertificate } from '../../support/tls.js';

const { postern } = await sharedServer();
const sdkOf = ({ client_id, client_secret }) => new ScalekitClient(postern.url, client_id, client_secret);
const ORGANIZATIONS = '/scalekit.v1.organizations.OrganizationService';

function framed(bytes) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, Buffer.from(bytes)]);
}

/** One call at the level of the wire, on a connection that lasts for the test. */
function rawCaller(t, url = postern.url) {
  const session = http2.connect(url);
  t.after(() => session.close());
  return async (path, body, token) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      authorization: `Bearer ${token}`,
    });
    const trailers = once(stream, 'trailers');
    stream.end(await body);
    const message = await buffer(stream);
    const [{ 'grpc-status': code, 'grpc-status-details-bin': details = '' }] = await trailers;
    return { code: Number(code), message, details: Buffer.from(details, 'base64').toString() };
  };
}

for (const scheme of ['http', 'https']) {
  test(`Scalekit's SDK runs every method and a bridge login over ${scheme}`, async () => {
    const tls = scheme === 'https' && localhostCertificate();
    const settings = tls ? { POSTERN_TLS_CERT: tls.cert, POSTERN_TLS_KEY: tls.key } : {};
    const env = tls ? { NODE_EXTRA_CA_CERTS: tls.cert } : {};
    const { code, stdout, stderr } = await launch(
      process.execPath,
      ['test/interfaces/grpc/tour.js', JSON.stringify(settings)],
      {
        env,
      },
    ).ended;
    assert.equal(code, 0, stderr);
    assert.match(stdout, new RegExp(`^toured ${scheme}://`));
  });
}

test('a refusal has the status and the message that it has in REST, and stores nothing', async () => {
  const { m2m, organization: organizations } = sdkOf(ADMIN);
  const machine = await newMachine(postern);
  const { id, external_id } = machine.organization;
  for (let count = 0; count < 4; count++) await m2m.addOrganizationClientSecret(id, machine.client_id);
  const before = await postern.must('GET', machine.clients);
  const create = (fields, at = id) => m2m.createOrganizationClient(at, { name: 'N', ...fields });

  for (const [call, route, body] of [
    [
      () => create({ customClaims: { sub: 'x' } }),
      machine.clients,
      { name: 'N', custom_claims: [{ key: 'sub', value: 'x' }] },
    ],
    [() => create({ scopes: ['a b'] }), machine.clients, { name: 'N', scopes: ['a b'] }],
    [() => create({}, 'org_日本'), '/organizations/org_日本/clients', { name: 'N' }],
    [() => m2m.addOrganizationClientSecret(id, machine.client_id), `${machine.route}/secrets`],
    [
      () => organizations.createOrganization('N', { externalId: external_id }),
      '/organizations',
      { display_name: 'N', external_id },
    ],
  ]) {
    const rest = (await postern.api('POST', route, body)).body;
    await assert.rejects(call, (error) => {
      assert.deepEqual([error.grpcStatus, error.errorCode], [rest.code, rest.details[0].error_code]);
      assert.ok(error.message.includes(rest.message), error.message);
      return true;
    });
  }
  assert.deepEqual(await postern.must('GET', machine.clients), before);
});

test('an expired token is renewed, a missing right is 7, and any other method is 12', async (t) => {
  const advance = mockClock(t);
  const { organization: organizations } = sdkOf(await postern.credential('postern:read'));
  await organizations.listOrganization();
  advance(3601);
  await organizations.listOrganization();
  await assert.rejects(organizations.createOrganization('N'), { grpcStatus: 7 });
  await assert.rejects(organizations.generatePortalLink('org_1'), { grpcStatus: 12, message: /Postern serves/ });
});

test('an update mask resets the fields that it names, and leaves the rest', async (t) => {
  const { organization } = await newMachine(postern);
  const field = (tag, bytes) => [...tag, bytes.length, ...bytes];
  const request = [
    ...field([0x0a], Buffer.from(organization.id)),
    ...field([0x1a], field([0x22], Buffer.from('Not in the mask'))),
    ...field([0x9a, 0x06], field([0x0a], Buffer.from('external_id'))),
  ];
  assert.equal(
    (await rawCaller(t)(`${ORGANIZATIONS}/UpdateOrganization`, framed(request), await postern.tokenOf(ADMIN))).code,
    0,
  );
  const after = (await postern.must('GET', `/organizations/${organization.id}`)).organization;
  assert.deepEqual([after.display_name, after.external_id], ['Acme', undefined]);
});

test('every error carries ErrorInfo, and no bytes give an internal one', async (t) => {
  const call = rawCaller(t);
  const token = await postern.tokenOf(ADMIN);
  const create = `${ORGANIZATIONS}/CreateOrganization`;
  for (const [body, code, as = token] of [
    [framed([]), 16, 'nonsense'],
    [Buffer.alloc(0), 3],
    [Buffer.from([1, 0, 0, 0, 0]), 12],
    [framed([0x0a, 3, 0x22, 1, 0]), 3],
    [framed(Buffer.alloc(200_000)), 3],
  ]) {
    const answer = await call(create, body, as);
    assert.equal(answer.code, code);
    assert.match(answer.details, /scalekit\.v1\.errdetails\.ErrorInfo/);
  }

  const bytes = fc.array(fc.oneof(fc.constantFrom(0, 1, 2, 0x0a, 0x12, 0x1a, 0x22, 0x72), fc.nat(255)), {
    maxLength: 12,
  });
  const survives = async (path, message) =>
    assert.ok([0, 3, 5].includes((await call(path, framed(message), token)).code));
  await fc.assert(fc.asyncProperty(fc.constantFrom(...loadDescriptors().methods.keys()), bytes, survives), {
    seed: 3,
    numRuns: 300,
  });
});

test('closing the server finishes an open gRPC call', async (t) => {
  const server = await TestPostern.start();
  const token = await server.tokenOf(ADMIN);
  const call = rawCaller(t, server.url);
  const list = `${ORGANIZATIONS}/ListOrganization`;
  let sendBody;
  const open = call(
    list,
    new Promise((resolve) => {
      sendBody = resolve;
    }),
    token,
  );
  // Its answer shows that the stream before it has arrived.
  await call(list, framed([]), token);
  const closed = server.close();
  sendBody(framed([]));
  assert.equal((await open).code, 0);
  await closed;
});
