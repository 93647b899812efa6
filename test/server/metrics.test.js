import assert from 'node:assert/strict';
import { test } from 'node:test';
import { newGateway } from '../support/gateway.js';
import { send } from '../support/http.js';
import { read } from '../support/manual.js';
import { ADMIN, TestPostern } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';
import { metric, wireCaller } from '../support/wire.js';

const { postern } = await sharedServer({ POSTERN_METRICS_PORT: '0' });
const scrape = async () => (await send(postern.server.metricsUrl)).text;

test('metrics are off unless asked for, on loopback, and never on the public port', async () => {
  assert.equal((await sharedServer()).postern.server.metricsUrl, undefined);
  assert.equal(new URL(postern.server.metricsUrl).hostname, '127.0.0.1');
  assert.equal((await send(`${postern.url}/metrics`)).status, 404);
  assert.equal((await send(new URL('/api/v1/openapi.json', postern.server.metricsUrl))).status, 404);
});

test('they count requests, refusals and events, and the manual lists each', async (t) => {
  const { client, post } = await newGateway(t, postern);
  await post(await client.signIn());
  await postern.requestToken({ ...ADMIN, client_secret: 'wrong' });
  for (const series of [
    'postern_http_requests_total{route="/resources/:resource/oauth/token",method="POST",status="200"}',
    'postern_http_requests_total{route="/oauth/token",method="POST",status="401"}',
    'postern_http_request_duration_seconds_count{route="/mcp/:slug"}',
    'postern_refusals_total{reason="invalid_client"}',
    'postern_events_total{type="tool.call",outcome="success"}',
    'postern_database_up',
  ])
    assert.equal(await metric(postern, series), 1, series);
  assert.ok((await metric(postern, 'process_resident_memory_bytes')) > 0);
  for (const [, name] of (await scrape()).matchAll(/^# TYPE (postern_\w+)/gm))
    assert.ok(read('docs/monitoring.md').includes(`\`${name}\``), name);
});

test('nothing that a caller chooses becomes a label', async (t) => {
  const { call } = wireCaller(t, postern, 'HTTP/2');
  async function seriesAfter(word) {
    for (const path of [`/${word}`, `/resources/${word}/oauth/token`, `/mcp/${word}`, `/api/v1/users/${word}`])
      for (const method of ['GET', 'POST', word]) await call(method, path, {});
    await call('POST', `/${word}`, { 'content-type': 'application/grpc' });
    await postern.requestToken({ client_id: word, client_secret: word }, { grant_type: word });
    return (await scrape()).match(/^postern_\S+/gm);
  }
  assert.deepEqual(await seriesAfter('first'), await seriesAfter('second'));
});

test('a busy metrics port stops the start, and names its setting', async () => {
  const { port } = new URL(postern.server.metricsUrl);
  await assert.rejects(TestPostern.start({ POSTERN_METRICS_PORT: port }), /in use.*POSTERN_METRICS_PORT/);
});
