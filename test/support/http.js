import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';

export function basic({ client_id, client_secret }) {
  return { authorization: `Basic ${btoa(`${client_id}:${client_secret}`)}` };
}

/** A list repeats its parameter. */
export function params(values) {
  return new URLSearchParams(
    Object.entries(values).flatMap(([name, value = []]) => [value].flat().map((each) => [name, each])),
  );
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

const usedPorts = new Set();

/** No port comes twice, since a URL with it may still be registered. `pick` gives 0 for the system's choice. */
async function listenAnew(handler, pick) {
  for (;;) {
    const server = createServer(handler).listen(pick(), '127.0.0.1');
    const error = await once(server, 'listening').then(
      () => undefined,
      (cause) => cause,
    );
    if (error?.code === 'EADDRINUSE') continue;
    if (error) throw error;
    const { port } = server.address();
    if (!usedPorts.has(port)) {
      usedPorts.add(port);
      return server;
    }
    server.close();
  }
}

/** Serves a handler on loopback until the test ends. Returns its origin. */
export async function serve(t, handler) {
  const server = await listenAnew(handler, () => 0);
  t.after(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://localhost:${server.address().port}`;
}

/** Below those that the system hands out, so that it is still free when a process comes to take it. */
export async function freePort() {
  const server = await listenAnew(undefined, () => randomInt(11_000, 32_000));
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
