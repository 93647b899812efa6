// Each kind of work, for `measure`. Postern and its peers get the same requests wherever they can.
import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { basic } from '../support/http.js';
import { CONNECTIONS, Connection } from './load.js';

const SCOPE = 'todo:read';
const CALLBACK = 'https://app.example.com/callback';
const TOKENS_AT_GATEWAY = 3000;

const any = (list) => list[Math.floor(Math.random() * list.length)];

function tokensIn({ text }) {
  const tokens = JSON.parse(text);
  if (!tokens.access_token || tokens.token_type !== 'Bearer') throw new Error(`no token in ${text}`);
  return tokens;
}

function withVerifier({ url, jwks }, alg, once) {
  const keys = createRemoteJWKSet(new URL(jwks));
  async function verify({ token, client_id }) {
    const { payload } = await jwtVerify(token, keys, {
      algorithms: [alg],
      typ: 'at+jwt',
      requiredClaims: ['aud', 'sub'],
    });
    assert.ok(payload.scope.includes(SCOPE) && payload.iss.startsWith(url) && payload.client_id === client_id);
  }
  return { url, once, verify };
}

export function machineTokens(server, alg = 'RS256') {
  const requests = server.machines.map(({ endpoint, resource, ...credential }) => [
    credential.client_id,
    endpoint,
    { grant_type: 'client_credentials', scope: SCOPE, ...(resource && { resource }) },
    basic(credential),
  ]);
  return withVerifier(server, alg, async (connection) => {
    const [client_id, ...request] = any(requests);
    return { token: tokensIn(await connection.form(200, ...request)).access_token, client_id };
  });
}

async function refresh(connection, grant) {
  const { endpoint, client_id, refresh_token } = grant;
  const tokens = tokensIn(
    await connection.form(200, endpoint, { grant_type: 'refresh_token', client_id, refresh_token }),
  );
  if (!tokens.refresh_token || tokens.refresh_token === refresh_token) throw new Error('the token was not rotated');
  grant.refresh_token = tokens.refresh_token;
  return { token: tokens.access_token, client_id };
}

/** No two connections share a grant. */
export function refreshes(server) {
  const shares = Array.from({ length: CONNECTIONS }, (_, lane) =>
    server.grants.filter((_, n) => n % CONNECTIONS === lane),
  );
  return withVerifier(server, 'RS256', (connection, lane) => refresh(connection, any(shares[lane])));
}

/** A browser for one sign-in. It keeps cookies by name alone. */
function browser(connection) {
  const cookies = new Map();
  return async (expected, url, fields) => {
    const headers = { cookie: [...cookies.values()].join('; ') };
    const answer = await (fields
      ? connection.form(expected, url, fields, headers)
      : connection.send(expected, 'GET', url, headers));
    for (const line of [answer.headers['set-cookie'] ?? []].flat())
      cookies.set(line.slice(0, line.indexOf('=')), line.slice(0, line.indexOf(';')));
    return answer.headers.location ?? answer.text;
  };
}

/** Eight requests, for a new client and a new user. `logIn` goes from the login page's URL to the consent page's. */
async function signIn(connection, paths, logIn) {
  const metadata = { client_name: 'Benchmark', redirect_uris: [CALLBACK], token_endpoint_auth_method: 'none' };
  const { client_id } = await connection.json(201, paths.register, metadata);
  const [visit, code_verifier] = [browser(connection), randomUUID() + randomUUID()];
  const client = { client_id, redirect_uri: CALLBACK };
  const code_challenge = createHash('sha256').update(code_verifier).digest('base64url');
  const query = {
    ...client,
    response_type: 'code',
    scope: SCOPE,
    state: 's',
    code_challenge,
    code_challenge_method: 'S256',
  };

  const page = await visit(
    200,
    await logIn(visit, await visit(303, `${paths.authorize}?${new URLSearchParams(query)}`)),
  );
  const [, action, csrf_token] = /<form method="post" action="([^"]+)".*?value="([^"]+)"/s.exec(page);
  const landing = await visit(303, await visit(303, action, { csrf_token, decision: 'allow', scope: SCOPE }));
  const code = new URL(landing).searchParams.get('code');
  const tokens = tokensIn(
    await connection.form(200, paths.token, { ...client, grant_type: 'authorization_code', code, code_verifier }),
  );
  if (!tokens.refresh_token) throw new Error('no refresh token was issued');
  return { token: tokens.access_token, client_id };
}

export async function signIns(postern, alg = 'RS256') {
  const headers = { authorization: `Bearer ${await postern.tokenOf(postern.backend)}` };
  return withVerifier(postern, alg, (connection) => {
    const at = `${any(postern.issuers)}/oauth`;
    return signIn(
      connection,
      { register: `${at}/register`, authorize: `${at}/authorize`, token: `${at}/token` },
      async (visit, url) => {
        const [id, sub] = [new URL(url).searchParams.get('login_request_id'), randomUUID()];
        const route = `/api/v1/connections/${postern.bridgeId}/auth-requests/${id}/user`;
        return visit(
          303,
          (await connection.json(200, route, { sub, email: `${sub}@example.com` }, headers)).redirect_to,
        );
      },
    );
  });
}

export function stockSignIns(peer) {
  const paths = { register: '/reg', authorize: '/auth', token: '/token' };
  return withVerifier(peer, 'RS256', (connection) =>
    signIn(connection, paths, async (visit, url) => visit(303, await visit(303, url))),
  );
}

/** Users of the gateways with this forwarding mode, each with an access token. */
export async function callersOf({ url, gatewayGrants }, forward = 'identity_token') {
  const connection = new Connection(url);
  const callers = [];
  for (const grant of gatewayGrants.filter((each) => each.forward === forward).slice(0, TOKENS_AT_GATEWAY)) {
    const authorization = `Bearer ${(await refresh(connection, grant)).token}`;
    callers.push({ path: grant.path, headers: { authorization, accept: 'application/json, text/event-stream' } });
  }
  await connection.close();
  return callers;
}

/** The upstream answers with the kind of token that it got, which must fit `forward`. */
export function toolCalls(url, callers, forward = 'identity_token', name = 'add_todo') {
  let serial = 0;
  async function once(connection) {
    const [{ path, headers }, id] = [any(callers), ++serial];
    const call = { jsonrpc: '2.0', id, method: 'tools/call', params: { name, arguments: { title: 'Buy milk' } } };
    const answer = await connection.json(200, path, call, headers);
    if (answer.id !== id || answer.result.content[0].text !== forward) throw new Error(JSON.stringify(answer));
  }
  return { url, once };
}
