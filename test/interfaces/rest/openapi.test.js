import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Validator } from '@seriousme/openapi-schema-validator';
import Ajv from 'ajv/dist/2020.js';
import { apiRoutes } from '../../../dist/src/interfaces/rest/routes.js';
import { registry } from '../../../dist/src/modules/registry.js';
import { USER } from '../../support/flow.js';
import { send } from '../../support/http.js';
import { newKey, newMachine } from '../../support/machines.js';
import { sharedServer } from '../../support/suite.js';
import { newWebhook } from '../../support/webhooks.js';

const { postern, newClient } = await sharedServer();
const { body: document } = await send(`${postern.url}/api/v1/openapi.json`);
const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ ...operation, path, method: method.toUpperCase() })),
);
const schemaOf = (part) => part.content['application/json'].schema;

/** Closes the answers' objects, so that a member that the document lacks is an error too. */
function errorsOf(schema, value) {
  const close = (_key, node) =>
    node?.properties && node.additionalProperties ? { ...node, additionalProperties: false } : node;
  const closed = JSON.parse(JSON.stringify({ ...schema, components: document.components }), close);
  const ajv = new Ajv({ strict: false, validateFormats: false });
  return ajv.validate(closed, value) ? [] : ajv.errors;
}

test('the document is valid OpenAPI 3.1, with a name of its own for each operation', async () => {
  const validator = new Validator();
  assert.deepEqual([await validator.validate(structuredClone(document)), validator.version], [{ valid: true }, '3.1']);
  assert.equal(new Set(operations.map(({ operationId }) => operationId)).size, operations.length);
});

test('it has every route that is served, and no other', () => {
  const served = apiRoutes({ management: { registry } }).stack.flatMap(({ path, methods }) =>
    methods
      .filter((method) => method !== 'HEAD')
      .map((method) => `${method} ${path.replace(/\/:(\w+)/g, '/{$1}').replace('\\', '')}`),
  );
  assert.ok(served.length > 40);
  assert.deepEqual(operations.map(({ method, path }) => `${method} ${path}`).sort(), served.sort());
});

test('real answers fit it, member for member', async (t) => {
  const client = await newClient({ resource: { description: 'D', documentation_uri: 'https://docs.example' } });
  await client.signIn({ ...USER, name: 'N', roles: ['r'], custom_attributes: { a: 1 }, organization_external_id: 'o' });
  const machine = await newMachine(postern, { custom_claims: { a: 'b' }, jwks: { keys: [(await newKey('k')).jwk] } });
  await postern.must('POST', `${machine.route}/secrets`, { expire_time: '2099-01-01' });

  await postern.must('POST', '/operators', { email: 'operator@example.com' });
  await newWebhook(t, postern, { name: 'Backend', disabled: true });

  const lists = operations.filter(({ operationId, path }) => operationId.startsWith('list') && !path.includes('{'));
  assert.equal(lists.length, 1 + registry.entities.filter(({ parent }) => !parent).length, 'one is the list of keys');
  for (const { path, responses } of lists) {
    const answer = await postern.must('GET', path.replace('/api/v1', ''));
    assert.ok(answer.total_size > 0, path);
    assert.deepEqual(errorsOf(schemaOf(responses[200]), answer), [], path);
    assert.notDeepEqual(errorsOf(schemaOf(responses[200]), { ...answer, undocumented: 1 }), []);
  }
  assert.deepEqual(errorsOf(schemaOf(lists[0].responses.default), (await postern.api('GET', '/users/x')).body), []);
});

test('it agrees with the server on which bodies are taken', async () => {
  const machine = await newMachine(postern);
  const bodies = [
    {},
    { name: 'N' },
    { name: 'N', expiry: 0 },
    { name: 'N', scoeps: [] },
    { name: 'N', scopes: ['a b'] },
    { name: 'N', custom_claims: [{ key: 'a', value: 'b' }] },
  ];
  for (const [name, route, more] of [
    ['createOrganizationClient', machine.clients, []],
    ['updateOrganizationClient', machine.route, [{ expiry: null }, { name: null }]],
  ]) {
    const { method, requestBody } = operations.find(({ operationId }) => operationId === name);
    for (const body of [...bodies, ...more]) {
      const isTaken = (await postern.api(method, route, body)).status < 300;
      assert.equal(errorsOf(schemaOf(requestBody), body).length === 0, isTaken, `${name} ${JSON.stringify(body)}`);
    }
  }
});
