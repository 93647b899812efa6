import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';

export function basic({ client_id, client_secret }) {
  return { authorization: `Basic ${btoa(`${client_id}:${client_secret}`)}` };
}

export function params(values) {
  return new URLSearchParams(Object.entries(values).filter(([, value]) => value !== undefined));
}

export const reasonIn = (body, text) => body?.reason ?? /data-reason="(\w+)"/.exec(text)?.[1];

/** One request, with no redirect followed. A page's `reason` and a JSON answer's are read alike. */
export async function send(url, { method, json, form, body, headers } = {}) {
  const payload = body ?? (form ? params(form) : json === undefined ? undefined : JSON.stringify(json));
  const response = await fetch(url, {
    method: method ?? (payload === undefined ? 'GET' : 'POST'),
    headers: { ...(json !== undefined && { 'content-type': 'application/json' }), ...headers },
    body: payload,
    redirect: 'manual',
  });
  const text = await response.text();
  const parsed = text && response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined;
  const location = response.headers.get('location');
  return {
    status: response.status,
    headers: response.headers,
    text,
    body: parsed,
    reason: reasonIn(parsed, text),
    location: location ? new URL(location, url) : undefined,
  };
}

export function assertRefused(response, status, reason, message) {
  assert.deepEqual({ status: response.status, reason: response.reason }, { status, reason }, response.text);
  assert.equal(response.location, undefined);
  if (message) assert.match(response.body?.message ?? response.body?.error_description ?? response.text, message);
}

/** Serves a handler on loopback until the test ends. Returns its origin. */
export async function serve(t, handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://localhost:${server.address().port}`;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
