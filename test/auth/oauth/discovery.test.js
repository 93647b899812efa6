import assert from 'node:assert/strict';
import { get } from 'node:http';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { assertRefused, send } from '../../support/http.js';
import { sharedServer } from '../../support/suite.js';

const { postern, newClient } = await sharedServer();

test('a new resource has the same metadata at all four URLs', async () => {
  const { id, issuer } = await postern.resource();
  const urls = ['oauth-authorization-server', 'openid-configuration'].flatMap((name) => [
    `${postern.url}/.well-known/${name}/resources/${id}`,
    `${issuer}/.well-known/${name}`,
  ]);
  const answers = await Promise.all(urls.map((url) => send(url)));
  assert.equal(new Set(answers.map(({ text }) => text)).size, 1);

  const { body } = answers[0];
  assert.equal(body.issuer, `${postern.url}/resources/${id}`);
  assert.equal(body.registration_endpoint, `${issuer}/oauth/register`);
  assert.deepEqual(body.scopes_supported, ['todo:read', 'todo:write', 'offline_access', 'openid', 'profile', 'email']);
  assert.deepEqual(body.grant_types_supported.slice(0, 2), ['authorization_code', 'refresh_token']);
  assert.deepEqual(body.response_types_supported, ['code']);
  assert.deepEqual(body.code_challenge_methods_supported, ['S256']);
  assert.equal(body.authorization_response_iss_parameter_supported, true);
  assert.doesNotMatch(answers[0].text, /client_secret_jwt|HS256|dpop|implicit|password/);
});

test('every endpoint that the metadata names is served', async () => {
  for (const issuer of [postern.url, (await postern.resource()).issuer]) {
    const { body } = await send(`${issuer}/.well-known/oauth-authorization-server`);
    const urls = Object.entries(body).filter(([name]) => /_endpoint$|^jwks_uri$/.test(name));
    assert.ok(urls.length >= 4);
    for (const [name, url] of urls) assert.notEqual((await send(url)).status, 404, name);
  }
});

test('the keys are the same at both URLs, public, and include the next one', async () => {
  const { body } = await send(`${postern.url}/keys`);
  assert.deepEqual((await send(`${postern.url}/.well-known/jwks.json`)).body, body);
  assert.equal(body.keys.length, 2);
  for (const key of body.keys) assert.deepEqual(Object.keys(key).sort(), ['alg', 'e', 'kid', 'kty', 'n', 'use']);
});

test('no URL follows the Host header', async () => {
  const client = await newClient();
  const headers = { host: 'other.example', 'x-forwarded-host': 'other.example', 'x-forwarded-proto': 'https' };
  const url = `${client.resource.issuer}/.well-known/openid-configuration`;
  const response = await new Promise((resolve) => get(url, { headers }, resolve));
  assert.deepEqual(await json(response), (await send(url)).body);
});

test('an unknown resource is named, and a disabled one serves no metadata', async () => {
  const metadata = (id) => send(`${postern.url}/resources/${id}/.well-known/openid-configuration`);
  assertRefused(await metadata('res_nope'), 404, 'unknown_resource', /res_nope/);
  assertRefused(await metadata((await postern.resource({ disabled: true })).id), 403, 'resource_disabled');
});
