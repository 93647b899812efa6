import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import fc from 'fast-check';
import { anything, odd, ROUNDS, SEED } from '../fuzz/dice.js';
import { fenceIn } from '../support/fence.js';
import { LOOPBACK, USER } from '../support/flow.js';
import { send } from '../support/http.js';
import { sharedServer } from '../support/suite.js';

fenceIn();
const { postern, newClient } = await sharedServer({ POSTERN_RATE_LIMITS: 'off', POSTERN_SIGNING_ALG: 'ES256' });
const RUNS = { seed: SEED, numRuns: 80 * ROUNDS };

/** A valid input with up to two members replaced or left out. */
const changesTo = (names, value) =>
  fc.dictionary(fc.constantFrom(...names), fc.option(value, { nil: undefined }), { minKeys: 1, maxKeys: 2 });

function neverFails(arbitraries, request) {
  const holds = async (...values) => {
    const { status, text } = await request(...values);
    assert.ok(status < 500, `${text}\n${postern.logs.at(-1)}`);
  };
  return fc.assert(fc.asyncProperty(...arbitraries, holds), { ...RUNS, includeErrorInReport: true });
}

test('whatever is registered can be used', async () => {
  const { resource } = await newClient();
  const names =
    'redirect_uris client_name scope grant_types response_types token_endpoint_auth_method jwks contacts logo_uri'.split(
      ' ',
    );
  await neverFails([changesTo(names, anything)], async (changes) => {
    const answer = await send(`${resource.issuer}/oauth/register`, { json: { redirect_uris: [LOOPBACK], ...changes } });
    if (answer.status !== 201) return answer;
    const { client_id, redirect_uris } = answer.body;
    const query = {
      client_id,
      redirect_uri: redirect_uris[0],
      response_type: 'code',
      code_challenge: 'c'.repeat(43),
      code_challenge_method: 'S256',
    };
    const begun = await send(`${resource.issuer}/oauth/authorize`, { form: query });
    assert.equal(begun.location?.origin, 'https://app.example.com', begun.text);
    return begun;
  });
});

test('no authorization request gives a 500', async () => {
  const client = await newClient();
  const names = [
    ...Object.keys(client.flow().query),
    ...'scope resource prompt nonce response_mode request request_uri max_age'.split(' '),
  ];
  await neverFails([changesTo(names, odd)], (changes) => client.flow({ scope: 'openid', ...changes }).begin());
});

test('no token, revocation or introspection request gives a 500', async () => {
  const client = await newClient({ client: { token_endpoint_auth_method: 'client_secret_post' } });
  const { refresh_token } = await client.signIn();
  const names =
    'grant_type code code_verifier refresh_token scope resource token client_id client_secret client_assertion'.split(
      ' ',
    );
  const endpoint = fc.constantFrom('token', 'token', 'revoke', 'introspect');
  const grant_type = fc.constantFrom('authorization_code', 'refresh_token', 'client_credentials');
  await neverFails([endpoint, grant_type, changesTo(names, odd)], (name, grant_type, changes) =>
    client.post(name, { grant_type, code: 'x', token: 'x', refresh_token, ...changes }),
  );

  const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  await neverFails([changesTo(['sub', 'iss', 'exp', 'jti', 'alg', 'kid'], anything)], (changes) =>
    client.refresh(refresh_token, {
      client_id: undefined,
      client_secret: undefined,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: `${encode({ alg: 'ES256', ...changes })}.${encode({ sub: client.id, ...changes })}.AAAA`,
    }),
  );
});

test('any user that the bridge accepts gets a page and a token, or a refusal', async () => {
  const client = await newClient();
  const names =
    'sub email name roles groups custom_attributes organization_external_id organization_external_name allowed_scopes phone_number'.split(
      ' ',
    );
  await neverFails([changesTo(names, anything)], async (changes) => {
    const flow = client.flow({ scope: 'openid profile' });
    await flow.begin();
    const posted = await flow.postUser({ ...USER, ...changes });
    if (posted.status !== 200) return posted;
    flow.page = await flow.agent.visit(flow.redirectTo);
    return flow.page.status === 200 ? flow.redeem((await flow.decide()).location.searchParams.get('code')) : flow.page;
  });
});

test('a whole URL as the request target counts by its path, whatever its host', async () => {
  for (const target of ['http://[/healthz', 'http://%zz@localhost/healthz', 'https://other.example/healthz#%']) {
    const socket = connect(new URL(postern.url).port, '127.0.0.1');
    socket.write(`GET ${target} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`);
    assert.match(await text(socket), /^HTTP\/1.1 (200.*"ok"|400)/s, target);
  }
});
