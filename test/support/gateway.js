import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { decodeJwt } from 'jose';
import { TestClient } from './flow.js';
import { send, serve } from './http.js';
import { unique } from './postern.js';
import { viaProvider } from './stand-in.js';

export const SSE = { 'content-type': 'text/event-stream' };
export const event = (message) => `event: message\ndata: ${JSON.stringify({ jsonrpc: '2.0', ...message })}\n\n`;
export const request = (method, params, id = 1) => ({ jsonrpc: '2.0', id, method, params });
export const toolCall = (name, args = {}, id = 1) => request('tools/call', { name, arguments: args }, id);
export const hintHeader = (hint) => ({
  'postern-user-identity': Buffer.from(JSON.stringify(hint)).toString('base64url'),
});
export const reasonOf = ({ status, body }) => [status, body.reason ?? body.error?.data?.reason];

export function reply(res, { body }, headers) {
  res.writeHead(200, { 'content-type': 'application/json', ...headers });
  res.end(JSON.stringify({ jsonrpc: '2.0', id: body && JSON.parse(body).id, result: { content: [] } }));
}

/** Makes an upstream's answer to every request this result, as JSON or as a stream. */
export const answerWith =
  (result, { isStream, headers } = {}) =>
  (res, { body }) => {
    const message = { jsonrpc: '2.0', id: JSON.parse(body).id, result };
    res.writeHead(200, { 'content-type': 'application/json', ...(isStream && SSE), ...headers });
    res.end(isStream ? event(message) : JSON.stringify(message));
  };

/** An upstream that notes each request in `seen`, and answers as `upstream.answer(res, request)` does. */
export async function fakeUpstream(t) {
  const upstream = { seen: [], answer: reply };
  const origin = await serve(t, async (req, res) => {
    const { method, url, headers, socket } = req;
    const seen = { method, url, headers, port: socket.remotePort, body: await text(req) };
    upstream.seen.push(seen);
    await upstream.answer(res, seen);
  });
  return Object.assign(upstream, { url: `${origin}/mcp` });
}

/** Holds the upstream's next answer open as a stream, and resolves to it. */
export function nextStream(upstream) {
  return new Promise((resolve) => {
    upstream.answer = (res) => {
      upstream.answer = reply;
      res.writeHead(200, SSE).flushHeaders();
      resolve(res);
    };
  });
}

/** A resource behind the gateway, its upstream, and a client. Users come by a bridge unless `connection` is given. */
export async function newGateway(t, postern, { connection, client: metadata, resource: more, ...gateway } = {}) {
  const upstream = await fakeUpstream(t);
  const fields = {
    resource_uri: undefined,
    gateway: { slug: unique('mcp'), upstream_url: upstream.url, ...gateway },
    ...more,
  };
  const resource = await postern.resource(fields, connection && { login_url: undefined, ...connection });
  const url = resource.resource_uri;
  const headersFor = (tokens, headers) => ({
    accept: 'application/json, text/event-stream',
    'content-type': 'application/json',
    ...(tokens && { authorization: `Bearer ${tokens.access_token}` }),
    ...headers,
  });
  const bodyOf = (message) =>
    typeof message === 'string' || Buffer.isBuffer(message) ? message : JSON.stringify(message);
  return {
    upstream,
    resource,
    url,
    client: await TestClient.register(postern, resource, metadata),
    post: (tokens, message = toolCall('any'), headers = {}, at = postern) =>
      send(at.local(url), { body: bodyOf(message), headers: headersFor(tokens, headers) }),
    /** Resolves once the answer begins. Without a message it is a GET. */
    open: (tokens, message, headers, signal) =>
      fetch(postern.local(url), {
        method: message ? 'POST' : 'GET',
        body: bodyOf(message),
        headers: headersFor(tokens, headers),
        signal,
      }),
    change: (patch) => postern.must('PATCH', `/resources/${resource.id}`, { gateway: patch }),
    calls: () => postern.events({ resource_id: resource.id, type: 'tool.call' }),
  };
}

/** Waits for something that happens off a request's path. */
export async function eventually(read) {
  for (let tries = 0; tries < 400; tries++) {
    const value = await read();
    if (value) return value;
    await setTimeout(25);
  }
  throw new Error(`this never came true: ${read}`);
}

/** Makes a stand-in rotate its tokens, and end the grant when a refresh token comes twice. */
export function rotating(peer, { expires_in = 3600 } = {}) {
  const state = Object.assign(peer, { refreshes: 0, revoked: [], current: 'refresh-token-0' });
  peer.tokens = { refresh_token: state.current, expires_in };
  peer.metadata = { revocation_endpoint: `${peer.url}/revoke`, scopes_supported: ['openid', 'offline_access'] };
  peer.overrides['/revoke'] = (res, { token }) => res.end(void state.revoked.push(token));
  peer.refresh = async (res, { refresh_token }) => {
    const serial = ++state.refreshes;
    const isCurrent = refresh_token === state.current;
    state.current = isCurrent ? `refresh-token-${serial}` : undefined;
    await state.beforeAnswer?.();
    const tokens = { access_token: `access-token-${serial}`, refresh_token: state.current, expires_in };
    res.writeHead(isCurrent ? 200 : 400, { 'content-type': 'application/json' });
    res.end(
      JSON.stringify(isCurrent ? tokens : { error: 'invalid_grant', error_description: `bad token ${refresh_token}` }),
    );
  };
  return peer;
}

/** A whole sign-in where consent comes first. Returns the flow, with Postern's last answer in `page`. */
export async function viaConsent(client, query) {
  const flow = client.flow(query);
  flow.page = await flow.begin();
  await viaProvider(flow, await flow.decide());
  return flow;
}

export async function signInDownstream(client, query) {
  const flow = await viaConsent(client, query);
  assert.ok(flow.page.location, flow.page.text);
  const { body } = await flow.redeem(flow.page.location.searchParams.get('code'));
  return { ...body, claims: decodeJwt(body.access_token) };
}
