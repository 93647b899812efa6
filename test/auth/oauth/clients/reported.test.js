// Requests as they were reported from real clients, which cannot be run here. docs/clients.md lists them.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { decodeJwt } from 'jose';
import { sweep } from '../../../../dist/src/platform/database/sweep.js';
import { Agent, LOOPBACK, REMOTE, TestClient, USER } from '../../../support/flow.js';
import { assertRefused, basic, send } from '../../../support/http.js';
import { newKey } from '../../../support/machines.js';
import { mockClock } from '../../../support/postern.js';
import { startPublisher } from '../../../support/publisher.js';
import { sharedServer } from '../../../support/suite.js';

const { postern, newClient } = await sharedServer({ POSTERN_FETCH_ALLOW_HOSTS: 'localhost' });
const site = await startPublisher();
const BOTH = 'todo:read todo:write';

/** Registers, signs in and refreshes. Returns what was registered. */
async function connects(metadata, query) {
  const client = await newClient({ client: metadata });
  const { refresh_token } = await client.signIn(USER, query);
  assert.equal((await client.refresh(refresh_token)).status, 200);
  return client.registration;
}

describe('registration', () => {
  test('Cursor: an app scheme makes a native client, whatever it calls itself', async () => {
    for (const application_type of ['web', undefined]) {
      const redirect_uris = ['cursor://anysphere.cursor-mcp/oauth/callback'];
      assert.equal((await connects({ redirect_uris, application_type })).application_type, 'native');
    }
  });

  test('Claude Code: so does a loopback redirect', async () => {
    assert.equal((await connects({ redirect_uris: ['http://localhost:53999/callback'] })).application_type, 'native');
  });

  test('VS Code, Claude: grants that are not offered are dropped', async () => {
    for (const other of ['device_code', 'jwt-bearer']) {
      const grant_types = ['authorization_code', 'refresh_token', `urn:ietf:params:oauth:grant-type:${other}`];
      assert.deepEqual((await connects({ grant_types })).grant_types, ['authorization_code', 'refresh_token']);
    }
  });

  test('Zed: a client that did not register refresh_token refreshes', async () => {
    assert.ok((await connects({ grant_types: ['authorization_code'] })).grant_types.includes('refresh_token'));
  });

  test('claude.ai: its own scope is dropped, and its secret never expires', async () => {
    const answer = await connects({ scope: 'claudeai', token_endpoint_auth_method: 'client_secret_post' });
    assert.deepEqual(
      [answer.scope, answer.token_endpoint_auth_method, answer.client_secret_expires_at],
      [BOTH, 'client_secret_post', 0],
    );
  });

  test('Copilot Studio: no method means Basic, and none means no secret', async () => {
    const answer = await connects({ token_endpoint_auth_method: undefined });
    assert.equal(answer.token_endpoint_auth_method, 'client_secret_basic');
    assert.ok(answer.client_secret);
    assert.ok(!('client_secret' in (await connects({ token_endpoint_auth_method: 'none' }))));
  });

  test('mcp-remote, Open WebUI: null and empty members are absent, in the request and in the answer', async () => {
    const answer = await connects({
      contacts: null,
      logo_uri: '',
      scope: '',
      client_uri: null,
      jwks: {},
      grant_types: [],
    });
    for (const [name, value] of Object.entries(answer)) assert.ok(value !== null && value.length !== 0, name);
    assert.ok(!('contacts' in answer) && !('logo_uri' in answer));
    assert.ok(answer.scope && answer.grant_types && answer.response_types);
  });

  test('lists as strings, capitals and unknown response types are understood', async () => {
    const answer = await connects({
      redirect_uris: LOOPBACK,
      grant_types: 'authorization_code refresh_token',
      response_types: ['token'],
      token_endpoint_auth_method: 'None',
    });
    assert.deepEqual([answer.token_endpoint_auth_method, answer.response_types], ['none', ['code']]);
  });

  test('Claude Code: a client id that was once authorized lasts, and only unused ones are swept', async (t) => {
    const advance = mockClock(t);
    const [used, unused] = [await newClient(), await newClient()];
    await used.signIn();
    advance(400 * 86_400);
    await sweep(postern.server.cache);
    assert.equal((await used.signIn()).scope, BOTH);
    assertRefused(await unused.flow().begin(), 400, 'unknown_client');
  });

  for (const kind of ['document', 'registration']) {
    test(`ChatGPT: a ${kind}'s list of methods is honoured, and an assertion is always verified`, async () => {
      const [key, stranger] = [await newKey('k'), await newKey('k')];
      const jwks_uri = site.publish({ keys: [key.jwk] }).url;
      for (const [list, withoutAssertion] of [
        [undefined, 401],
        [['private_key_jwt'], 401],
        [['none', 'private_key_jwt'], 200],
      ]) {
        const metadata = {
          redirect_uris: [REMOTE],
          token_endpoint_auth_method: 'private_key_jwt',
          token_endpoint_auth_methods_supported: list,
          jwks_uri,
        };
        const resource = await postern.resource();
        const client =
          kind === 'document'
            ? site.document(metadata).at(postern, resource)
            : await TestClient.register(postern, resource, metadata);
        const flow = client.flow();
        const code = await flow.code();
        const proof = (signer, grant) => signer.proof(client.id, resource.issuer, grant);
        assertRefused(await flow.redeem(code, await proof(stranger, 'authorization_code')), 401, 'invalid_client');
        const { body } = await flow.redeem(code, await proof(key, 'authorization_code'));
        assert.equal(decodeJwt(body.access_token).client_id, client.id);
        assert.equal((await client.refresh(body.refresh_token)).status, withoutAssertion);
      }
    });
  }

  test("Claude Code: when its document's host refuses us, a copy stands in for a week, and a pinned one for good", async (t) => {
    const advance = mockClock(t);
    const document = site.document();
    const client = document.at(postern, await postern.resource());
    await client.signIn();
    document.status = 403;
    advance(6 * 86_400);
    await client.signIn();
    advance(2 * 86_400);
    assertRefused(await client.flow().begin(), 400, 'metadata_document_unavailable');
    await postern.must('POST', `/clients/${encodeURIComponent(client.id)}:pin`);
    advance(365 * 86_400);
    assert.equal((await client.signIn()).claims.client_id, client.id);
  });
});

describe('redirects', () => {
  test('Claude Code: a loopback redirect takes any port, and is not rewritten', async () => {
    for (const host of ['localhost', '127.0.0.1', '[::1]']) {
      const client = await newClient({ client: { redirect_uris: [`http://${host}/callback`] } });
      const flow = client.flow({ redirect_uri: `http://${host}:58135/callback` });
      await flow.logIn();
      const { location } = await flow.decide();
      assert.equal(location.origin + location.pathname, `http://${host}:58135/callback`);
      assert.equal((await flow.redeem(location.searchParams.get('code'))).status, 200);
    }
  });

  test('a loopback URI with no path is the same with a slash', async () => {
    for (const [registered, sent] of [
      ['', '/'],
      ['/', ''],
    ]) {
      await connects(
        { redirect_uris: [`http://127.0.0.1:33418${registered}`] },
        { redirect_uri: `http://127.0.0.1:33418${sent}` },
      );
    }
  });

  test('Copilot Studio: its shared redirect host is taken at both endpoints', async () => {
    const redirect_uris = ['https://global.consent.azure-apim.net/redirect/abc'];
    assert.deepEqual((await connects({ redirect_uris })).redirect_uris, redirect_uris);
  });
});

describe('scope and resource', () => {
  test('Claude Code, claude.ai: no scope, or only unknown ones, gives the defaults, even if there are none', async () => {
    for (const [resource, granted] of [
      [{ default_scopes: ['todo:read'] }, 'todo:read'],
      [{ scopes: [] }, ''],
    ]) {
      for (const scope of [undefined, 'claudeai']) {
        assert.equal((await (await newClient({ resource })).signIn(USER, { scope })).scope, granted);
      }
    }
  });

  test('Claude Code: it may ask for more than it registered with', async () => {
    const client = await newClient({ client: { scope: 'todo:read' } });
    assert.equal((await client.signIn(USER, { scope: BOTH })).scope, BOTH);
  });

  test('Codex: the OpenID scopes take one consent', async () => {
    const flow = (await newClient()).flow({ scope: 'openid offline_access email profile' });
    await flow.logIn();
    const { body } = await flow.redeem((await flow.decide()).location.searchParams.get('code'));
    assert.equal(body.scope, `${BOTH} openid offline_access email profile`);
    assert.equal(decodeJwt(body.id_token).email, USER.email);
  });

  test('ChatGPT: a refresh token comes either way, lasts, and takes the same scope string again', async (t) => {
    const advance = mockClock(t);
    for (const scope of ['todo:read offline_access', 'todo:read']) {
      const client = await newClient();
      let { refresh_token } = await client.signIn(USER, { scope });
      for (let month = 0; month < 2; month++) {
        advance(60 * 86_400);
        const { body } = await client.refresh(refresh_token, { scope });
        assert.equal(body.scope, scope);
        refresh_token = body.refresh_token;
      }
    }
  });

  test("Codex: with no resource, the token is a JWT for the issuer's", async () => {
    const client = await newClient();
    assert.deepEqual((await client.signIn()).claims.aud, [client.resource.resource_uri, client.resource.id]);
  });

  test('claude.ai: a trailing slash makes no difference at any endpoint', async () => {
    for (const [registered, sent] of [
      ['https://slash.example.com/', 'https://slash.example.com'],
      ['https://bare.example.com/mcp', 'https://bare.example.com/mcp/'],
    ]) {
      const client = await newClient({ resource: { resource_uri: registered } });
      const flow = client.flow({ resource: sent });
      const first = (await flow.redeem(await flow.code(), { resource: registered })).body;
      const second = (await client.refresh(first.refresh_token, { resource: sent })).body;
      for (const { access_token } of [first, second]) assert.equal(decodeJwt(access_token).aud[0], registered);
    }
  });

  test('Codex: the origin stands for the server only if it is an alias', async () => {
    const [origin, resource_uri] = ['https://codex.example.com', 'https://codex.example.com/mcp'];
    const client = await newClient({ resource: { resource_uri } });
    const errorFor = async (resource) => (await client.flow({ resource }).begin()).location.searchParams.get('error');
    assert.equal(await errorFor(origin), 'invalid_target');

    await postern.must('PATCH', `/resources/${client.resource.id}`, { resource_aliases: [origin] });
    const { refresh_token, claims } = await client.signIn(USER, { resource: origin });
    const other = (await postern.resource()).resource_uri;
    assertRefused(await client.refresh(refresh_token, { resource: other }), 400, 'invalid_target');
    assert.equal((await client.refresh(refresh_token, { resource: resource_uri })).status, 200);
    assert.deepEqual([claims.aud[0], await errorFor(other)], [resource_uri, 'invalid_target']);
  });
});

describe('the token endpoint', () => {
  test('Claude Code: several processes refresh with one token at once', async () => {
    const client = await newClient();
    const { refresh_token } = await client.signIn();
    const answers = await Promise.all(Array.from({ length: 8 }, () => client.refresh(refresh_token)));
    assert.deepEqual(new Set(answers.map(({ status }) => status)), new Set([200]));
    for (const { body } of answers) assert.equal((await client.refresh(body.refresh_token)).status, 200);
  });

  test('a second device has a grant of its own', async () => {
    const client = await newClient();
    const [laptop, phone] = [await client.signIn(), await client.signIn()];
    await client.post('revoke', { token: laptop.refresh_token });
    assertRefused(await client.refresh(laptop.refresh_token), 400, 'invalid_grant');
    assert.equal((await client.refresh(phone.refresh_token)).status, 200);
  });

  test('Codex: a secret works in Basic and in the body, whichever was registered', async () => {
    for (const token_endpoint_auth_method of ['client_secret_post', 'client_secret_basic']) {
      const client = await newClient({ client: { token_endpoint_auth_method } });
      const form = { grant_type: 'refresh_token', refresh_token: (await client.signIn()).refresh_token };
      const headers = basic(client.registration);
      assert.equal((await send(`${client.resource.issuer}/oauth/token`, { form, headers })).status, 200);
      assert.match(client.id + client.registration.client_secret, /^\w+$/);
    }
  });

  test('MCP SDK: an assertion needs no client_id, and may name the issuer or the token endpoint', async () => {
    const key = await newKey('k');
    const client = await newClient({
      client: { token_endpoint_auth_method: 'private_key_jwt', jwks: { keys: [key.jwk] } },
    });
    for (const aud of [client.resource.issuer, `${client.resource.issuer}/oauth/token`]) {
      const flow = client.flow();
      const proof = { ...(await key.proof(client.id, aud, 'authorization_code')), client_id: undefined };
      assert.equal((await flow.redeem(await flow.code(), proof)).status, 200);
    }
  });

  test('a JSON body, a padded challenge and a method in small letters are understood', async () => {
    const client = await newClient();
    const flow = client.flow({ code_challenge_method: 's256' });
    flow.url = flow.url.replace(flow.query.code_challenge, '$&%3D');
    const json = {
      grant_type: 'authorization_code',
      client_id: client.id,
      code: await flow.code(),
      code_verifier: flow.verifier,
    };
    assert.equal((await send(`${client.resource.issuer}/oauth/token`, { json })).status, 200);
  });

  test('OAuth 2.1: redirect_uri may be left out when the code is redeemed', async () => {
    const flow = (await newClient()).flow();
    assert.equal((await flow.redeem(await flow.code(), { redirect_uri: undefined })).status, 200);
  });
});

describe('in the browser', () => {
  test('Claude Desktop, Cursor, ChatGPT: no page stops a redirect to an app or cuts off a popup', async () => {
    const client = await newClient();
    const pages = [await client.flow().logIn(), await client.flow({ client_id: 'nobody' }).begin()];
    assert.deepEqual(
      pages.map(({ status }) => status),
      [200, 400],
    );
    for (const { headers } of pages) {
      assert.doesNotMatch(headers.get('content-security-policy'), /form-action/);
      assert.equal(headers.get('cross-origin-opener-policy'), null);
    }
  });

  test('claude.ai: every redirect after a POST is 303', async () => {
    for (const decision of ['allow', 'deny']) {
      const flow = (await newClient()).flow();
      await flow.logIn();
      const { url, ...fields } = flow.consentForm;
      assert.equal((await flow.agent.send(url, { form: { ...fields, decision } })).status, 303);
    }
  });

  test('mcp-remote: two flows at once in one browser both finish', async () => {
    const [client, agent] = [await newClient(), new Agent(postern)];
    const flows = [client.flow({ state: 'a' }, agent), client.flow({ state: 'b' }, agent)];
    for (const flow of flows) await flow.logIn();
    for (const flow of flows) {
      const { searchParams } = (await flow.decide()).location;
      assert.equal(searchParams.get('state'), flow.query.state);
      assert.equal((await flow.redeem(searchParams.get('code'))).status, 200);
    }
  });

  test('MCP Inspector: no state, a nonce without openid, and unknown parameters', async () => {
    const flow = (await newClient()).flow({
      state: undefined,
      nonce: 'n',
      audience: 'x',
      max_age: 'y',
      prompt: 'select_account',
    });
    assert.deepEqual(Object.keys(await flow.answer()), ['code', 'iss']);
  });

  test('MCP Inspector: a page can call every endpoint, and read its errors, also at the root', async () => {
    const origin = 'https://inspector.example';
    for (const issuer of [(await postern.resource()).issuer, postern.url, `${postern.url}/resources/nothing`]) {
      const posts = ['register', 'token', 'revoke', 'userinfo'].map((name) => `${issuer}/oauth/${name}`);
      for (const url of [`${issuer}/.well-known/oauth-authorization-server`, `${postern.url}/keys`, ...posts]) {
        const asked = { origin, 'access-control-request-headers': 'mcp-protocol-version' };
        const preflight = await send(url, { method: 'OPTIONS', headers: asked });
        assert.deepEqual(
          [preflight.status, preflight.headers.get('access-control-allow-headers')],
          [204, 'mcp-protocol-version'],
        );
        const { headers } = await send(url, { method: posts.includes(url) ? 'POST' : 'GET', headers: { origin } });
        assert.deepEqual(
          [headers.get('access-control-allow-origin'), headers.get('access-control-allow-credentials')],
          ['*', null],
        );
      }
    }
  });
});

describe('discovery', () => {
  test('one issuer string is served at every URL that clients try, and is in every answer', async () => {
    const client = await newClient();
    const { id, issuer } = client.resource;
    for (const name of ['oauth-authorization-server', 'openid-configuration']) {
      const inserted = `${postern.url}/.well-known/${name}/resources/${id}`;
      for (const url of [inserted, `${inserted}/`, `${issuer}/.well-known/${name}`, `${issuer}//.well-known/${name}`]) {
        assert.equal((await send(url)).body.issuer, issuer, url);
      }
    }
    const refusal = (await client.flow({ code_challenge: undefined }).begin()).location.searchParams;
    assert.deepEqual([(await client.flow().answer()).iss, refusal.get('iss')], [issuer, issuer]);
  });

  test('both ways to get a client id are advertised, with all that clients look for', async () => {
    for (const issuer of [(await postern.resource()).issuer, postern.url]) {
      const { body } = await send(`${issuer}/.well-known/oauth-authorization-server`);
      assert.equal(body.registration_endpoint, `${issuer}/oauth/register`);
      assert.deepEqual(
        [
          body.client_id_metadata_document_supported,
          body.authorization_response_iss_parameter_supported,
          body.code_challenge_methods_supported,
        ],
        [true, true, ['S256']],
      );
      assert.ok(body.token_endpoint_auth_methods_supported.includes('none'));
      assert.ok(body.token_endpoint_auth_signing_alg_values_supported.includes('RS256'));
    }
  });
});
