import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { DatabaseUnavailable } from '../../dist/src/platform/database/errors.js';
import { allowed } from '../support/connections.js';
import { Agent, REMOTE, TestClient } from '../support/flow.js';
import {
  eventually,
  newGateway,
  nextStream,
  reasonOf,
  reply,
  rotating,
  signInDownstream,
  toolCall,
  viaConsent,
} from '../support/gateway.js';
import { assertRefused, send } from '../support/http.js';
import { mockClock } from '../support/postern.js';
import { aroundQueries, slowDatabase } from '../support/races.js';
import { SECRET, standIn, viaProvider } from '../support/stand-in.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();
const FIRST = 'provider-access-token';
const refusal = (status, body) => (res) =>
  res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));

async function reservation(t, { type = 'oidc', connection, ...settings } = {}) {
  const peer = rotating(await standIn(t), { expires_in: 600 });
  const gateway = await newGateway(t, postern, {
    forward: 'downstream_token',
    connection: { ...peer[type], ...connection },
    ...settings,
  });
  const stored = postern.db
    .selectFrom('downstream_grants')
    .selectAll()
    .where('connection_id', '=', gateway.resource.connection.id);
  return {
    ...gateway,
    peer,
    stored: () => stored.execute(),
    sent: () => gateway.upstream.seen.map(({ headers }) => headers.authorization.slice('Bearer '.length)),
    async revokeConsent(client = gateway.client) {
      const [{ id }] = (await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents;
      await postern.must('DELETE', `/user_consents/${id}`);
    },
  };
}

test('consent comes first and names the provider and its scopes; the provider hears nothing until Allow', async (t) => {
  const { client, peer, post, sent } = await reservation(t, {
    connection: { scopes: ['openid', 'api'], authorization_params: { audience: 'api' } },
  });
  const flow = client.flow();
  flow.page = await flow.begin();
  assert.match(
    flow.page.text,
    /Through your <bdi>Provider<\/bdi> account.*localhost:\d+.*openid<\/code>, <code>api<\/code>, <code>offline_access/s,
  );
  assert.ok(flow.page.text.includes(`<code>${flow.query.redirect_uri}</code>`));
  const row = await postern.db
    .selectFrom('flows')
    .select('state_hash')
    .where('client_id', '=', client.id)
    .executeTakeFirst();
  assert.equal(row.state_hash, null);
  assertRefused(await flow.decide('allow', { csrf_token: 'guess' }), 403, 'invalid_csrf_token');
  assertRefused(await flow.decide('allow', {}, new Agent(postern)), 400, 'wrong_browser');
  const start = flow.consentForm.url.replace('/consent', '');
  const form = { csrf_token: flow.consentForm.csrf_token, connection: client.resource.connection.id };
  for (const answer of [await flow.agent.visit(`${start}/retry`), await flow.agent.visit(`${start}/start`, { form })])
    assert.match(answer.text, /value="allow"/);

  const { location } = await viaProvider(flow, await flow.decide());
  assert.deepEqual(
    [peer.asked.scope, peer.asked.prompt, peer.asked.audience],
    ['openid api offline_access', 'consent', 'api'],
  );
  const { body } = await flow.redeem(location.searchParams.get('code'));
  assert.equal((await post(body)).status, 200);
  assert.deepEqual(sent(), [FIRST]);
  assert.equal(
    (await postern.must('GET', `/user_consents?client_id=${client.id}`)).consents[0].external_user_id,
    'subject-1',
  );
});

test('Deny ends the flow, and an approval serves no other browser and lasts ten minutes', async (t) => {
  const { client, stored } = await reservation(t, { client: { redirect_uris: [REMOTE] } });
  await signInDownstream(client);
  async function atConsent() {
    const flow = client.flow();
    flow.page = await flow.begin();
    return flow;
  }
  assert.equal((await (await atConsent()).decide('deny')).location.searchParams.get('error'), 'access_denied');
  const callback = async (flow) => (await send((await flow.decide()).location)).location;
  assertRefused(await new Agent(postern).visit(await callback(await atConsent())), 400, 'wrong_browser');

  const slow = await atConsent();
  const url = await callback(slow);
  mockClock(t)(601);
  assertRefused(await slow.agent.visit(url), 400, 'login_request_expired');
  assert.equal((await stored()).length, 1);
});

test('a step-up shows a second page only where another program could be posing as the client', async (t) => {
  const { client, resource } = await reservation(t);
  const remote = await TestClient.register(postern, resource, { redirect_uris: [REMOTE] });
  for (const each of [client, remote]) await signInDownstream(each, { scope: 'todo:read' });
  assert.equal((await signInDownstream(remote, { scope: 'todo:write' })).scope, 'todo:read todo:write');
  assert.equal((await allowed(await viaConsent(client, { scope: 'todo:write' }))).scope, 'todo:read todo:write');
});

for (const type of ['oidc', 'oauth2']) {
  test(`${type}: 50 calls on two nodes as the token expires cause one refresh, and all succeed`, async (t) => {
    const { client, peer, post, sent } = await reservation(t, { type });
    const tokens = await signInDownstream(client);
    const nodes = [postern, await postern.secondNode(t)];
    for (const node of nodes) slowDatabase(t, node);
    peer.beforeAnswer = () => setTimeout(200);
    const tick = mockClock(t);
    for (const round of [1, 2]) {
      tick(600);
      const answers = await Promise.all(
        Array.from({ length: 50 }, (_, index) => post(tokens, toolCall('any'), {}, nodes[index % 2])),
      );
      assert.deepEqual([...new Set(answers.map(({ status }) => status))], [200]);
      assert.deepEqual([peer.refreshes, [...new Set(sent().slice(-50))]], [round, [`access-token-${round}`]]);
    }
  });
}

test('a token is renewed shortly before it expires, and the answer is stored though the caller has gone', async (t) => {
  const { client, peer, post, open, sent, resource } = await reservation(t);
  const tokens = await signInDownstream(client);
  const tick = mockClock(t);
  tick(500);
  await post(tokens);
  tick(50);
  const leaving = new AbortController();
  peer.beforeAnswer = () => setTimeout(100, leaving.abort());
  const stateless = { 'mcp-protocol-version': '2026-07-28', 'mcp-method': 'tools/call', 'mcp-name': 'any' };
  await assert.rejects(open(tokens, toolCall('any'), stateless, leaving.signal));
  await eventually(async () => (await postern.events({ resource_id: resource.id, type: 'downstream.refresh' })).length);
  await post(tokens);
  assert.deepEqual([sent(), peer.refreshes], [[FIRST, 'access-token-1'], 1]);
});

test('the lease of a node that died runs out', async (t) => {
  const { client, peer, post } = await reservation(t);
  const tokens = await signInDownstream(client);
  const tick = mockClock(t);
  tick(600);
  await postern.db
    .updateTable('downstream_grants')
    .set({ lease_time: Date.now() + 45_000 })
    .where('id', '=', tokens.claims.sid)
    .execute();
  const waiting = post(tokens);
  await setTimeout(200);
  assert.equal(peer.refreshes, 0);
  tick(45);
  assert.deepEqual([(await waiting).status, peer.refreshes], [200, 1]);
});

test('after a 401 from the upstream the token is renewed and the call sent again, once', async (t) => {
  const { client, peer, post, upstream, sent } = await reservation(t);
  const tokens = await signInDownstream(client);
  upstream.answer = (res, seen) =>
    seen.headers.authorization.endsWith(FIRST) ? res.writeHead(401).end() : reply(res, seen);
  const answers = await Promise.all(Array.from({ length: 10 }, () => post(tokens)));
  assert.deepEqual([answers.every(({ status }) => status === 200), peer.refreshes], [true, 1]);

  upstream.seen.length = 0;
  upstream.answer = (res) => res.writeHead(401).end();
  assert.deepEqual(reasonOf(await post(tokens)), [502, 'upstream_unauthorized']);
  assert.deepEqual(sent(), ['access-token-1', 'access-token-2']);
});

test('a provider that is down, or refuses our secret, loses no grant', async (t) => {
  const { client, peer, post, sent } = await reservation(t);
  const tokens = await signInDownstream(client);
  const tick = mockClock(t);
  peer.overrides['/token'] = refusal(503, {});
  tick(590);
  assert.equal((await post(tokens)).status, 200);
  tick(10);
  for (const [answer, reason] of [
    [refusal(503, { error: 'invalid_grant' }), 'provider_unavailable'],
    [(res) => res.destroy(), 'provider_unavailable'],
    [refusal(401, { error: 'invalid_client' }), 'provider_credentials_refused'],
    [refusal(200, {}), 'provider_response_invalid'],
    [refusal(400, { error: 'server_error', error_description: peer.current }), 'provider_unavailable'],
    [refusal(200, { ok: false, error: 'ratelimited' }), 'provider_unavailable'],
    [refusal(200, { ok: false, error: 'internal_error' }), 'provider_unavailable'],
    [refusal(400, { error: 'Access Denied', error_description: 'You made too many requests' }), 'provider_unavailable'],
    [refusal(400, { error: { type: 'OAuthException', code: 2, is_transient: true } }), 'provider_unavailable'],
    [
      refusal(403, { error: { code: 403, message: 'Quota exceeded', status: 'RESOURCE_EXHAUSTED' } }),
      'provider_unavailable',
    ],
    [refusal(400, { message: 'Service temporarily unavailable' }), 'provider_unavailable'],
    [refusal(403, { message: 'Forbidden' }), 'provider_error'],
    [
      refusal(400, { error: 'invalid_request', error_description: 'Client authentication failed' }),
      'provider_credentials_refused',
    ],
    [refusal(400, { status: 400, message: 'invalid client' }), 'provider_credentials_refused'],
    [
      refusal(401, { error: 'unauthorized', error_description: 'Bad credentials for token endpoint' }),
      'provider_credentials_refused',
    ],
    [refusal(404, { message: 'No route for /token' }), 'provider_unavailable'],
    [(res) => res.writeHead(403, { 'content-type': 'text/html' }).end('<h1>Blocked</h1>'), 'provider_error'],
    [refusal(200, { ok: false, error: 'bad_client_secret' }), 'provider_credentials_refused'],
    [refusal(200, { ok: false, error: 'invalid_client_id' }), 'provider_credentials_refused'],
    [refusal(400, { errorCode: 'invalid_client' }), 'provider_credentials_refused'],
    [refusal(401, { error: 'access_denied', error_description: 'Unauthorized' }), 'provider_credentials_refused'],
  ]) {
    peer.overrides['/token'] = answer;
    const refused = await post(tokens);
    assert.deepEqual([...reasonOf(refused), refused.headers.get('retry-after')], [503, reason, '5']);
    assert.doesNotMatch(refused.text, /refresh-token/);
  }
  assert.equal((await client.refresh(tokens.refresh_token)).status, 200);
  delete peer.overrides['/token'];
  await post(tokens);
  assert.deepEqual(sent(), [FIRST, 'access-token-1']);
});

test('any other definite refusal ends the grant, in whichever words', async (t) => {
  const { client, peer, post } = await reservation(t);
  const tick = mockClock(t);
  for (const answer of [
    refusal(200, { ok: false, error: 'invalid_refresh_token' }),
    refusal(200, { error: 'bad_refresh_token' }),
    refusal(400, { error: 'interaction_required' }),
    refusal(400, { error: 'access_denied', error_description: 'The user revoked access to the app.' }),
    refusal(400, { error: { message: 'Session has expired', type: 'OAuthException', code: 190 } }),
    refusal(400, { errors: [{ resource: 'RefreshToken', field: 'refresh_token', code: 'invalid' }] }),
    refusal(400, { status: 'BAD_REFRESH_TOKEN' }),
    refusal(401, { error: 'invalid_token' }),
    refusal(403, { error: 'refresh-token-0 was revoked' }),
    refusal(401, { error: 'access_denied', error_description: 'User is blocked' }),
    refusal(400, { error: 'unauthorized_client', error_description: 'refresh token was revoked' }),
    refusal(200, { errcode: 40030, errmsg: 'invalid refresh_token' }),
    refusal(200, { status: 'error', message: 'expired' }),
    (res) => res.writeHead(400).end('expired'),
    (res) => res.writeHead(403).end('refresh token revoked'),
  ]) {
    const tokens = await signInDownstream(client);
    tick(600);
    peer.refresh = answer;
    const refused = await post(tokens);
    assert.deepEqual(reasonOf(refused), [401, 'no_grant'], String(answer));
    assert.equal((await client.refresh(tokens.refresh_token)).body.error, 'invalid_grant');
  }
  assert.doesNotMatch(postern.logs.join(), /refresh-token-0/);
});

test("at Slack the user's token is held and refreshed, and never the bot's", async (t) => {
  const { client, peer, post, sent } = await reservation(t, { type: 'oauth2' });
  const bot = { ok: true, access_token: 'xoxb-1', token_type: 'bot', refresh_token: 'of-the-bot', expires_in: 9999 };
  peer.tokens = { ...bot, authed_user: { id: 'U1', access_token: FIRST, token_type: 'user', ...peer.tokens } };
  const tokens = await signInDownstream(client);
  await post(tokens);
  mockClock(t)(600);
  await post(tokens);
  assert.deepEqual(sent(), [FIRST, 'access-token-1']);

  peer.tokens = { ...bot, authed_user: { id: 'U1' } };
  assertRefused((await viaConsent(client)).page, 400, 'provider_response_invalid', /only a bot.*every user/);
});

test('a token that is refused with 200 is no longer good', async (t) => {
  const { client, peer, post, upstream } = await reservation(t, { type: 'oauth2' });
  peer.tokens = {};
  const tokens = await signInDownstream(client);
  upstream.answer = (res) => res.writeHead(401).end();
  peer.overrides['/user'] = refusal(200, { ok: false, error: 'ratelimited' });
  assert.deepEqual(reasonOf(await post(tokens)), [503, 'provider_unavailable']);
  peer.overrides['/user'] = refusal(200, { ok: false, error: 'token_revoked' });
  assert.deepEqual(reasonOf(await post(tokens)), [401, 'no_grant']);
});

test('a refresh at Entra ID names the scopes that were granted, and a token that came by form_post is held too', async (t) => {
  const connection = { provider: 'entra', authorization_params: { response_mode: 'form_post' } };
  const { client, peer, post } = await reservation(t, { connection });
  peer.tokens.scope = 'api://notes/read openid';
  const [{ refresh }, scopes] = [peer, []];
  peer.refresh = (res, params) => scopes.push(params.scope) && refresh(res, params);
  const tokens = await signInDownstream(client);
  const tick = mockClock(t);
  for (const _ of [1, 2]) {
    tick(600);
    assert.equal((await post(tokens)).status, 200);
  }
  assert.deepEqual(scopes, Array(2).fill('api://notes/read openid offline_access'));
});

test("the provider's invalid_grant becomes a challenge, and our refresh token stops working", async (t) => {
  const { client, peer, post, upstream, stored } = await reservation(t);
  const tokens = await signInDownstream(client);
  peer.current = undefined;
  mockClock(t)(600);
  for (const refused of [await post(tokens), await post(tokens)]) {
    assert.deepEqual([...reasonOf(refused), refused.body.error], [401, 'no_grant', 'invalid_token']);
    assert.match(refused.headers.get('www-authenticate'), /resource_metadata=/);
  }
  assert.equal((await client.refresh(tokens.refresh_token)).body.error, 'invalid_grant');
  assert.deepEqual([upstream.seen, await stored(), peer.refreshes], [[], [], 1]);
  assert.doesNotMatch(postern.logs.join() + JSON.stringify(await postern.events({})), /refresh-token-/);
});

test('a token with no expiry or no refresh token does not shorten ours, and a refresh token that does not rotate is kept', async (t) => {
  const { client, peer, post, calls } = await reservation(t);
  const signInWith = (tokens) => signInDownstream(Object.assign(peer, { tokens }) && client);
  const [endless, short, steady] = [
    await signInWith({}),
    await signInWith({ expires_in: '60' }),
    await signInWith({ expires_in: 60, refresh_token: 'steady' }),
  ];
  assert.deepEqual([endless.expires_in, short.expires_in], [3600, 3600]);
  peer.refresh = (res, { refresh_token }) =>
    refusal(200, refresh_token === 'steady' ? { access_token: 'renewed-token', expires_in: 60 } : {})(res);
  const tick = mockClock(t);
  tick(59);
  assert.equal((await post(short)).status, 200);
  for (const _round of [1, 2]) {
    tick(1000);
    assert.deepEqual([(await post(endless)).status, (await post(steady)).status], [200, 200]);
  }
  assert.deepEqual(reasonOf(await post(short)), [401, 'no_grant']);
  assert.match((await calls()).at(-1).hint, /gave no refresh token/);
});

test('an upstream that quotes the token does not give it away', async (t) => {
  const { client, post, upstream } = await reservation(t);
  upstream.answer = (res, { headers: { authorization } }) =>
    res
      .writeHead(500, {
        'mcp-session-id': FIRST,
        'retry-after': FIRST,
        'x-debug': FIRST,
        'content-type': `application/json; a=${FIRST}`,
      })
      .end(JSON.stringify({ authorization }));
  const tokens = await signInDownstream(client);
  const { body, headers } = await post(tokens);
  assert.deepEqual(body, { authorization: 'Bearer [hidden]' });
  assert.ok(![...headers].join().includes(FIRST));
  upstream.answer = (res) => res.writeHead(200, { 'content-type': `application/${FIRST}+json` }).end('{}');
  assert.equal((await post(tokens)).headers.get('content-type'), 'text/plain; charset=utf-8');
});

test('an upstream that redirects to a URL with the token in it does not put it in the log or an event', async (t) => {
  const { client, post, upstream, calls } = await reservation(t);
  upstream.answer = (res) => res.writeHead(307, { location: `/moved/${FIRST}/mcp?token=${FIRST}` }).end();
  assert.deepEqual(reasonOf(await post(await signInDownstream(client))), [502, 'upstream_response_invalid']);
  const events = await calls();
  assert.ok(!(JSON.stringify(events) + postern.logs.join()).includes(FIRST), 'the token was recorded');
  assert.match(events.at(-1).hint, /answered 307, to \/moved\/\[hidden\]\/mcp;/);
});

test('a stream that is older than a refresh on another node does not give the new token away', async (t) => {
  const { client, post, open, upstream } = await reservation(t);
  const tokens = await signInDownstream(client);
  const [source, response] = await Promise.all([nextStream(upstream), open(tokens)]);
  const node = await postern.secondNode(t);
  mockClock(t)(600);
  await post(tokens, undefined, {}, node);
  source.end(`data: ${upstream.seen[1].headers.authorization}\n\n`);
  assert.equal(await response.text(), 'data: Bearer [hidden]\n\n');
});

test('with no refresh token, a 401 ends the grant only if the provider refuses the token too', async (t) => {
  const { client, peer, post, upstream } = await reservation(t);
  peer.tokens = {};
  const tokens = await signInDownstream(client);
  upstream.answer = (res) => res.writeHead(401).end();
  assert.deepEqual(reasonOf(await post(tokens)), [502, 'upstream_unauthorized']);
  peer.overrides['/user'] = refusal(503, {});
  assert.deepEqual(reasonOf(await post(tokens)), [503, 'provider_unavailable']);
  peer.overrides['/user'] = refusal(401, {});
  assert.deepEqual(reasonOf(await post(tokens)), [401, 'no_grant']);
  await eventually(() => peer.revoked.includes(FIRST));
});

test("a database that fails for a moment does not lose the provider's answer", async (t) => {
  const { client, peer, post, sent } = await reservation(t);
  const tokens = await signInDownstream(client);
  mockClock(t)(600);
  peer.beforeAnswer = () =>
    t.mock.method(postern.db, 'updateTable', () => assert.fail('the database is away'), { times: 2 });
  assert.deepEqual([(await post(tokens)).status, sent()], [200, ['access-token-1']]);
});

test('revoking the consent revokes the newest tokens at the provider and deletes them, also after an outage', async (t) => {
  const { client, peer, post, stored, revokeConsent, resource } = await reservation(t);
  const tokens = await signInDownstream(client);
  const tick = mockClock(t);
  tick(600);
  const { '/revoke': working } = peer.overrides;
  peer.overrides['/revoke'] = refusal(503, {});
  peer.beforeAnswer = revokeConsent;
  assert.equal((await post(tokens)).status, 401);
  await eventually(async () => (await stored())[0].failed_revocations);
  peer.overrides['/revoke'] = working;
  tick(60);
  await eventually(async () => !(await stored()).length);
  assert.deepEqual(peer.revoked, ['refresh-token-1', 'access-token-1']);
  const events = await postern.events({ connection_id: resource.connection.id, type: 'downstream.revoke' });
  assert.deepEqual(
    events.map(({ outcome }) => outcome),
    ['failure', 'success'],
  );
});

test("Google is asked for offline access, and told to revoke only with the user's last grant", async (t) => {
  const { client, resource, peer, stored, revokeConsent } = await reservation(t, {
    connection: { provider: 'google', allow_anyone: true },
  });
  const second = await TestClient.register(postern, resource);
  peer.metadata.scopes_supported = ['openid'];
  for (const each of [client, second]) await signInDownstream(each);
  assert.deepEqual(
    [peer.asked.access_type, peer.asked.prompt, peer.asked.scope],
    ['offline', 'consent', 'openid email profile'],
  );
  await revokeConsent(second);
  await eventually(async () => (await stored()).length === 1);
  assert.deepEqual(peer.revoked, []);
  await revokeConsent();
  await eventually(() => peer.revoked.length === 2);
});

test("GitHub's token is revoked through its own API", async (t) => {
  const { client, peer, revokeConsent } = await reservation(t, {
    type: 'oauth2',
    connection: { provider: 'github', allow_anyone: true },
  });
  await signInDownstream(client);
  const asked = new Promise((resolve) => {
    peer.overrides['/applications/postern/token'] = (res, params, req) =>
      res.writeHead(204).end(resolve([req.method, req.headers.authorization, ...Object.keys(params)]));
  });
  await revokeConsent();
  assert.deepEqual(await asked, ['DELETE', `Basic ${btoa(`postern:${SECRET}`)}`, `{"access_token":"${FIRST}"}`]);
});

test('a new token URL takes the secret again, and the stored grants are dropped and never sent there', async (t) => {
  const { client, resource, post, stored } = await reservation(t, { type: 'oauth2' });
  const tokens = await signInDownstream(client);
  const other = rotating(await standIn(t));
  const [route, patch] = [
    `/connections/${resource.connection.id}`,
    { token_url: other.oauth2.token_url, revocation_url: `${other.url}/revoke` },
  ];
  assert.equal((await postern.api('PATCH', route, patch)).status, 400);
  await postern.must('PATCH', route, { ...patch, client_secret: SECRET, same_provider: true });
  assert.deepEqual([await stored(), (await post(tokens)).status, other.revoked, other.refreshes], [[], 401, [], 0]);
});

test('without a downstream grant, a user from before the switch and a machine client are no_grant', async (t) => {
  const { client, resource, post, change, upstream, stored } = await reservation(t, { forward: 'identity_token' });
  const earlier = client.flow();
  await viaProvider(earlier);
  const tokens = await allowed(earlier);
  const underWay = client.flow();
  const departure = await underWay.begin();
  await change({ forward: 'downstream_token' });

  assertRefused(await viaProvider(underWay, departure), 403, 'no_grant');
  const { client: machine, plain_secret } = await postern.must('POST', `/resources/${resource.id}/clients`, {
    name: 'Agent',
  });
  const access_token = await postern.tokenOf({ ...machine, client_secret: plain_secret });
  for (const each of [tokens, { access_token }]) assert.deepEqual(reasonOf(await post(each)), [401, 'no_grant']);
  assert.deepEqual([upstream.seen, await stored()], [[], []]);
});

test('a stream that an absent database breaks off says so, and does not blame the MCP server', async (t) => {
  const { client, upstream, open } = await reservation(t);
  const tokens = await signInDownstream(client);
  const [res, stream] = await Promise.all([nextStream(upstream), open(tokens, toolCall('slow'))]);
  aroundQueries(t, postern, (sql) => {
    if (sql.startsWith('select * from "downstream_grants" where "downstream_grants"."grant_id" ='))
      throw new DatabaseUnavailable('away');
  });
  res.end(': more\n\n');
  assert.match(await stream.text(), /database_unavailable/);
});
