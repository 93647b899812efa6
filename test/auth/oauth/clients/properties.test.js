// Whatever goes into a normalizer, what comes out is safe, and the provider takes it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeJwt } from 'jose';
import { LOOPBACK, REMOTE, TestClient, USER } from '../../../support/flow.js';
import { send } from '../../../support/http.js';
import { newKey } from '../../../support/machines.js';
import { unique } from '../../../support/postern.js';
import { startPublisher } from '../../../support/publisher.js';
import { sharedServer } from '../../../support/suite.js';

const { postern, newClient } = await sharedServer({
  POSTERN_FETCH_ALLOW_HOSTS: 'localhost',
  POSTERN_RATE_LIMITS: 'off',
});
const site = await startPublisher();
const key = await newKey('k');
const jwksUri = site.publish({ keys: [key.jwk] }).url;
const RUNS = { seed: 20_261_225, numRuns: Number(process.env.FUZZ_RUNS ?? 80) };

const junk = fc.oneof(fc.constantFrom(null, '', [], {}, 0, true), fc.string(), fc.array(fc.string(), { maxLength: 2 }));
const mostly = (likely) => fc.oneof({ weight: 5, arbitrary: likely }, junk);
const some = (...values) => fc.shuffledSubarray(values);
const joined = (...parts) =>
  fc.tuple(...parts.map((choices) => fc.constantFrom(...choices))).map((all) => all.join(''));

const redirectUri = joined(
  [
    'https://',
    'https://',
    'http://',
    'HTTP://',
    'cursor://',
    'com.example.app:/',
    'JavaScript://',
    'data:',
    'file:///',
    '//',
    ' https://',
    'https:/',
  ],
  [
    'localhost',
    '127.0.0.1',
    '[::1]',
    'client.example.com',
    'localhost.example.com',
    'localhost@example.com',
    'bücher.example',
  ],
  ['', '', ':8080', ':0', ':99999'],
  ['', '/cb', '/cb', '/a/../cb', '/cb?a=%20&b', '/cb#f', '/c b', '\\cb', '/cb\n'],
);
const methods = ['none', 'private_key_jwt', 'client_secret_post', 'client_secret_basic', 'client_secret_jwt', 'NONE'];
const metadata = fc.record(
  {
    redirect_uris: mostly(
      fc.array(fc.oneof(redirectUri, fc.constantFrom(LOOPBACK, REMOTE)), { minLength: 1, maxLength: 4 }),
    ),
    client_name: mostly(fc.string({ unit: 'grapheme', minLength: 1 })),
    grant_types: mostly(some('authorization_code', 'refresh_token', 'client_credentials', 'implicit', 'password')),
    response_types: mostly(some('code', 'token', 'code id_token')),
    token_endpoint_auth_method: mostly(fc.constantFrom('none', ...methods)),
    token_endpoint_auth_methods_supported: mostly(some('none', 'private_key_jwt')),
    jwks: mostly(fc.constant({ keys: [key.jwk, { kty: 'oct', k: 'AAAA' }] })),
    jwks_uri: fc.constantFrom(jwksUri, jwksUri.replace('https', 'http'), '', null),
    scope: mostly(some('todo:read', 'claudeai', 'postern:admin', 'openid').map((names) => names.join(' '))),
    application_type: mostly(fc.constantFrom('web', 'native')),
    logo_uri: mostly(redirectUri),
    contacts: junk,
    skip_consent: fc.boolean(),
    id_token_signed_response_alg: fc.constantFrom('none', 'HS256'),
  },
  { requiredKeys: ['redirect_uris', 'client_name'] },
);

function assertSafeRedirect(uri) {
  const { protocol, hostname, username } = new URL(uri);
  assert.ok(!/^(javascript|data|file):/.test(protocol) && !/[#\s\\]/.test(uri) && !username, uri);
  if (protocol === 'http:') assert.ok(['localhost', '127.0.0.1', '[::1]'].includes(hostname), uri);
}

/** The provider takes each redirect URI, asks for consent, and gives a user's token and no other. */
async function assertWorks(client, uris, signs) {
  for (const redirect_uri of uris) {
    assertSafeRedirect(redirect_uri);
    assert.equal((await client.flow({ redirect_uri }).begin()).location?.host, 'app.example.com', redirect_uri);
  }
  const proof = (grant) => (signs ? key.proof(client.id, client.resource.issuer, grant) : { grant_type: grant });
  const flow = client.flow({ redirect_uri: uris[0] });
  assert.equal((await flow.logIn()).status, 200);
  const { status, text } = await flow.redeem(
    (await flow.decide()).location.searchParams.get('code'),
    await proof('authorization_code'),
  );
  assert.equal(status, 200, text);
  assert.equal((await client.post('token', await proof('client_credentials'))).status, 400);
}

/** Runs a property that says whether its input was accepted, and fails unless both happened often. */
async function checkBothWays(arbitrary, property) {
  let accepted = 0;
  await fc.assert(
    fc.asyncProperty(arbitrary, async (input) => {
      if (await property(input)) accepted++;
    }),
    RUNS,
  );
  assert.ok(accepted > RUNS.numRuns / 8 && accepted < RUNS.numRuns, `${accepted} were accepted`);
}

test('a registration is refused with its cause, or gives a safe client that can sign in', async () => {
  const resource = await postern.resource();
  await checkBothWays(metadata, async (json) => {
    const { status, body } = await send(`${resource.issuer}/oauth/register`, { json });
    if (status !== 201) {
      assert.match(`${status} ${body.error}`, /^400 invalid_(redirect_uri|client_metadata)$/);
      return false;
    }
    const method = body.token_endpoint_auth_method;
    for (const [name, value] of Object.entries(body)) assert.ok(value !== null && value.length !== 0, name);
    assert.ok(body.redirect_uris.every((uri) => [json.redirect_uris].flat().includes(uri)));
    assert.equal('client_secret' in body, method.startsWith('client_secret'));
    assert.doesNotMatch(
      JSON.stringify({ ...body, client_name: '', contacts: '' }),
      /postern:|client_secret_jwt|"oct"|skip_consent/,
    );
    await assertWorks(TestClient.known(postern, resource, body), body.redirect_uris, method === 'private_key_jwt');
    return true;
  });
});

test('so is a metadata document', async () => {
  const resource = await postern.resource();
  await checkBothWays(metadata, async (members) => {
    const client = site.document(members).at(postern, resource);
    const { reason } = await client.flow({ redirect_uri: LOOPBACK }).begin();
    if (reason === 'metadata_document_invalid') return false;
    const stored = (await postern.must('GET', `/clients/${encodeURIComponent(client.id)}`)).client;
    assert.deepEqual(stored.secrets, []);
    await assertWorks(client, stored.redirect_uris, !stored.public);
    return true;
  });
});

test('a redirect URI passes only if it is the registered one, but for a loopback port', async () => {
  const hosts = ['localhost', '127.0.0.1', '[::1]'];
  const client = await newClient({
    client: { redirect_uris: [...hosts.map((host) => `http://${host}/cb`), 'https://localhost/cb'] },
  });
  const near = joined(
    ['http://', 'http://', 'https://'],
    hosts,
    ['', ':1', ':65535', ':1@example.com'],
    ['/cb', '/cb', '/cb/'],
  );
  await checkBothWays(fc.oneof({ weight: 3, arbitrary: near }, redirectUri), async (redirect_uri) => {
    const { location, reason } = await client.flow({ redirect_uri }).begin();
    const isRegistered =
      /^(http:\/\/(localhost|127\.0\.0\.1|\[::1\])(:(0|1|8080|65535))?|https:\/\/localhost)\/cb$/.test(redirect_uri);
    assert.equal(location?.host ?? reason, isRegistered ? 'app.example.com' : 'redirect_uri_mismatch');
    return isRegistered;
  });
});

test("any scope string gives some of the resource's scopes, again at refresh, and any state comes back", async () => {
  const client = await newClient({ resource: { default_scopes: ['todo:read'] } });
  const word = fc.oneof(
    fc.constantFrom('todo:read', 'todo:write', 'TODO:WRITE', 'openid', 'offline_access', 'access', 'postern:admin'),
    fc.string(),
  );
  const state = fc.string({ unit: 'binary', minLength: 1 }).filter((text) => !text.includes('\0'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(word, { maxLength: 5 }),
      fc.constantFrom(' ', '  ', ',', '+', '\t'),
      state,
      async (words, gap, state) => {
        const scope = words.join(gap);
        const flow = client.flow({ scope, state });
        const answer = await flow.answer({ ...USER, sub: unique('user') });
        const first = (await flow.redeem(answer.code)).body;
        const second = (await client.refresh(first.refresh_token, { scope })).body;
        const own = [...new Set(words.filter((name) => /^todo:(read|write)$/.test(name)))];
        for (const { access_token } of [first, second])
          assert.deepEqual(decodeJwt(access_token).scopes, own.length ? own : ['todo:read']);
        assert.equal(answer.state, state);
      },
    ),
    RUNS,
  );
});

test('a resource parameter passes, at its issuer and at the root, only if it is a spelling of the registered URL', async () => {
  const own = await postern.resource({ resource_uri: 'https://spelt.example.com/mcp' });
  const clients = [
    await TestClient.register(postern, own),
    await TestClient.register(postern, { ...own, issuer: postern.url }),
  ];
  const spelling = joined(
    ['https://', 'https://', 'HTTPS://', 'http://'],
    ['spelt.example.com', 'SPELT.example.com', 'spelt.example.com:443', 'spelt.example.com.example.org'],
    ['/mcp', '/mcp', '/mcp/', '/mcp/', '/MCP', '', '/mcp?a', '/mcp/?a=b', '/mcp?a#b', '/?/mcp'],
  );
  await checkBothWays(spelling, async (resource) => {
    const isSame =
      /^https:\/\/spelt\.example\.com(:443)?\//i.test(resource) && /^[^?]+\/mcp\/?(\?[^#]*)?$/.test(resource);
    for (const client of clients) {
      const { location } = await client.flow({ resource }).begin();
      assert.equal(location.searchParams.get('error'), isSame ? null : 'invalid_target');
    }
    return isSame;
  });
});
