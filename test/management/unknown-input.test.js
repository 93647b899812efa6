import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { ScalekitClient } from '@scalekit-sdk/node';
import { registry } from '../../dist/src/modules/registry.js';
import { USER } from '../support/flow.js';
import { assertRefused, send } from '../support/http.js';
import { ADMIN } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern, newClient } = await sharedServer();
const authorization = `Bearer ${await postern.tokenOf(ADMIN)}`;

/** Unlike fetch, it sends a body with GET too. */
async function call(method, route, body = '') {
  const headers = { authorization, 'content-length': body.length };
  const [response] = await once(
    http.request(`${postern.localUrl}/api/v1${route}`, { method, headers }).end(body),
    'response',
  );
  return `${response.statusCode} ${JSON.parse(await text(response)).message}`;
}

async function overHttp2(t, headers, body) {
  const session = http2.connect(postern.localUrl);
  t.after(() => session.close());
  const stream = session.request({ ':method': 'POST', authorization, ...headers }).end(body);
  const trailers = {};
  stream.on('trailers', (sent) => Object.assign(trailers, sent));
  return { text: await text(stream), trailers };
}

test("every operation refuses a query parameter that it does not know, and all but the bridge's a field", async () => {
  for (const {
    name,
    route: { method, path },
  } of registry.operations.filter(({ route }) => route)) {
    const route = path.replace(/\{\w+\}/g, 'some-id');
    for (const query of ['?page_stray=1', '?page_stray'])
      assert.match(await call(method, route + query), /^400 page_stray is not known here/, name);
    if (name === 'postSignedInUser') continue;
    for (const body of ['{"stray": 1}', '{"stray": null}'])
      assert.match(await call(method, route, body), /^400 stray is not known here/, name);
  }
});

test('a revocation with a misspelt organization ends no grant, however it is sent', async (t) => {
  const client = await newClient();
  const { refresh_token } = await client.signIn({ ...USER, sub: 'revoked', unheard_of: 'is fine at the bridge' });
  const [{ id }] = (await postern.must('GET', '/users?sub=revoked')).users;
  const [path, fields] = [`/api/v1/users/${id}:revoke`, { organisation_id: 'acme' }];
  const revoke = (options, query = '') =>
    send(postern.url + path + query, { method: 'POST', headers: { authorization }, ...options });

  assertRefused(await revoke({ json: fields }), 400, 'invalid_argument', /organisation_id is not known/);
  assertRefused(await revoke({ body: JSON.stringify(fields) }), 400, 'invalid_argument', /organisation_id/);
  assertRefused(await revoke({}, '?organization_id=acme'), 400, 'invalid_argument', /takes no query parameters/);
  assertRefused(await revoke({ form: fields }), 400, 'malformed_request', /not valid JSON/);
  const chunked = { method: 'POST', headers: { authorization, 'transfer-encoding': 'chunked' } };
  const [response] = await once(http.request(postern.localUrl + path, chunked).end(JSON.stringify(fields)), 'response');
  assert.match(await text(response), /organisation_id is not known/);
  assert.match((await overHttp2(t, { ':path': path }, JSON.stringify(fields))).text, /organisation_id is not known/);
  assert.equal((await client.refresh(refresh_token)).status, 200);

  for (const options of [{}, { json: {} }, { body: ' \n' }]) assert.equal((await revoke(options)).status, 200);
  assert.equal(JSON.parse((await overHttp2(t, { ':path': path })).text).user.id, id);
});

test("gRPC refuses a field that it does not know, but not those of Scalekit's that it is known to ignore", async (t) => {
  const { organization: sdk } = new ScalekitClient(postern.url, ADMIN.client_id, ADMIN.client_secret);
  const { id } = (await sdk.createOrganization('Acme', { slug: 'acme', logoUrl: 'https://a.example/a.png' }))
    .organization;
  await sdk.updateOrganization(id, { displayName: 'Kept', slug: 'kept' });

  const field = (tag, bytes) => [...tag, bytes.length, ...bytes];
  const stray = field([0x7a], Buffer.from('x'));
  for (const [method, more, message] of [
    ['DeleteOrganization', stray, /number 15 of the request is not known/],
    ['UpdateOrganization', field([0x1a], stray), /number 15 of organization is not known/],
    ['UpdateOrganization', field([0x9a, 0x06], field([0x0a], Buffer.from('name'))), /update_mask has name/],
  ]) {
    const request = [...field([0x0a], Buffer.from(id)), ...more];
    const headers = {
      ':path': `/scalekit.v1.organizations.OrganizationService/${method}`,
      'content-type': 'application/grpc',
    };
    const { trailers } = await overHttp2(t, headers, Buffer.from([0, 0, 0, 0, request.length, ...request]));
    assert.equal(trailers['grpc-status'], '3');
    assert.match(trailers['grpc-message'], message);
  }
  assert.equal((await sdk.getOrganization(id)).organization.displayName, 'Kept');
});
