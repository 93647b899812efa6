import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { USER } from '../support/flow.js';
import { answerWith, event, newGateway, nextStream, reasonOf, request, SSE, toolCall } from '../support/gateway.js';
import { serve } from '../support/http.js';
import { sharedServer } from '../support/suite.js';
import { READ, role_scopes, userIdOf, WRITE } from '../support/teams.js';

const { postern } = await sharedServer({ POSTERN_SIGNING_ALG: 'ES256' });
const NAMES = ['list', 'add', 'debug_dump'];
const tools = NAMES.map((name) => ({ name, inputSchema: { type: 'object' } }));
const LIST = request('tools/list');
const namesIn = (text) => [...text.matchAll(/"name":"(\w+)"/g)].map(([, name]) => name);
const sends =
  (body, type = 'application/json') =>
  (res) =>
    res.writeHead(200, { 'content-type': type }).end(body);

async function withRoles(t, settings) {
  const policy = { tool_scopes: { add: [WRITE] }, blocked_tools: ['debug_*'], resource: { role_scopes } };
  const gateway = await newGateway(t, postern, { ...policy, ...settings });
  const as = (role, query, more) =>
    gateway.client.signIn({ ...USER, sub: `${role}-${gateway.resource.id}`, roles: [role], ...more }, query);
  gateway.upstream.answer = answerWith({ tools });
  return { ...gateway, as, member: await as('member') };
}

test('a list has the tools that the user can call now or after a step-up, as JSON and as a stream', async (t) => {
  const { as, member, post, upstream } = await withRoles(t);
  const expected = [
    [member, ['list']],
    [await as('admin', { scope: READ }), ['list', 'add']],
    [await as('admin', {}, { allowed_scopes: [READ] }), ['list']],
  ];
  for (const isStream of [false, true]) {
    upstream.answer = answerWith({ tools, nextCursor: 'page-2', ttlMs: 60_000, cacheScope: 'public' }, { isStream });
    for (const [tokens, names] of expected) {
      const { text, headers } = await post(tokens, LIST);
      const shown = tools.filter(({ name }) => names.includes(name));
      const result = { tools: shown, nextCursor: 'page-2', ttlMs: 60_000, cacheScope: 'private' };
      assert.deepEqual(JSON.parse(text.slice(text.indexOf('{'))), { jsonrpc: '2.0', id: 1, result });
      assert.match(headers.get('cache-control'), /no-store/);
    }
  }
});

test('a hidden tool gets a final error with no challenge, however its name is written', async (t) => {
  const { as, member, post, upstream, calls, change } = await withRoles(t);
  const admin = await as('admin');
  for (const [tokens, reason, names] of [
    [member, 'scope_not_allowed', ['add', 'ADD ', 'x add']],
    [admin, 'tool_blocked', ['debug_dump', 'Debug_X', ' ｄebug_dump', 'x debug_dump']],
  ]) {
    for (const name of names) {
      const answer = await post(tokens, toolCall(name, {}, 7));
      assert.deepEqual(
        [...reasonOf(answer), answer.body.id, answer.headers.get('www-authenticate')],
        [200, reason, 7, null],
      );
    }
    assert.deepEqual(reasonOf(await post(tokens, { ...toolCall(names[0]), id: undefined })), [403, reason]);
    const { body } = await post(tokens, [toolCall('list'), toolCall(names[0], {}, 2)]);
    assert.deepEqual(
      body.map(({ error }) => error.data.reason),
      [reason, reason],
    );
  }
  assert.deepEqual(reasonOf(await post(member, request('Tools/List'))), [400, 'invalid_message']);
  await change({ tool_scopes: { '*': [WRITE] } });
  assert.deepEqual(reasonOf(await post(member, request('resources/read', { uri: 'a:b' }))), [200, 'scope_not_allowed']);
  assert.deepEqual(upstream.seen, []);
  assert.match((await calls())[0].hint, /has the roles member .*can get todo:read /);
});

test('a machine client sees every tool that is not blocked, and gets a 403 for a scope that it lacks', async (t) => {
  const { post, resource } = await withRoles(t);
  const { client, plain_secret } = await postern.must('POST', `/resources/${resource.id}/clients`, {
    name: 'Job',
    scopes: [READ],
  });
  const tokens = { access_token: await postern.tokenOf({ client_id: client.id, client_secret: plain_secret }) };
  assert.deepEqual(namesIn((await post(tokens, LIST)).text), ['list', 'add']);
  assert.deepEqual(reasonOf(await post(tokens, toolCall('add'))), [403, 'insufficient_scope']);
  assert.deepEqual(reasonOf(await post(tokens, toolCall('debug_dump'))), [200, 'tool_blocked']);
});

test('all else in a list, and every answer that is no list, passes byte for byte', async (t) => {
  const { member, post, upstream, change } = await withRoles(t);
  const kept = '{ "name": "list", "2": 1.0, "1": "\\u00e9 é", "inputSchema": {"maximum": 9223372036854775807} }';
  const listOf = (...entries) => `{"result": {"tools": [${entries}], "n": 1e3}, "id": 1, "jsonrpc": "2.0"}`;
  const whole = listOf('{"name": "\\u0061dd"}', kept, '{"name": "debug_dump"}');
  upstream.answer = sends(whole);
  assert.equal((await post(member, LIST)).text, listOf(kept));
  assert.equal((await post(member, toolCall('list'))).text, whole);

  const ofCall = whole.replace('"id": 1', '"id": 2');
  upstream.answer = sends(`[${ofCall}, ${whole}]`);
  assert.equal((await post(member, [LIST, toolCall('list', {}, 2)])).text, `[${ofCall}, ${listOf(kept)}]`);

  const open = whole.replace('"n"', '"cacheScope": "public", "n"');
  upstream.answer = sends(open);
  await change({ tool_scopes: {}, blocked_tools: [] });
  assert.equal((await post(member, LIST)).text, open);
});

test('a list is filtered when it is large, split into chunks and lines, or has its id as a string', async (t) => {
  const { member, post, upstream } = await withRoles(t);
  const large = tools.map((tool) => ({ ...tool, description: 'é'.repeat(700_000) }));
  const lines = JSON.stringify({ jsonrpc: '2.0', id: '1', result: { tools: large } }, null, 1).split('\n');
  const progress = event({ method: 'notifications/progress' });
  const stream = Buffer.from(`${progress}id: e1\r\n${lines.map((line) => `data: ${line}\r\n`).join('')}\r\n`);
  upstream.answer = (res) => {
    res.writeHead(200, SSE);
    for (let at = 0; at < stream.length; at += 99_999) res.write(stream.subarray(at, at + 99_999));
    res.end();
  };
  const { text } = await post(member, LIST);
  assert.ok(text.startsWith(`${progress}id: e1`));
  assert.deepEqual(JSON.parse([...text.matchAll(/^data: (.*)$/gm)][1][1]).result.tools, [large[0]]);

  upstream.answer = sends(JSON.stringify({ jsonrpc: '2.0', id: 1, result: { tools: large } }));
  assert.deepEqual(namesIn((await post(member, LIST)).text), ['list']);
  upstream.answer = sends(event({ id: 1, result: { tools } }));
  assert.deepEqual(reasonOf(await post(member, LIST)), [502, 'upstream_response_invalid']);
  upstream.answer = sends(event({ id: 1, result: { tools, n: 0 } }).replace(':0', ':Infinity'), 'text/event-stream');
  assert.match((await post(member, LIST)).text, /^event: message\ndata: .*"upstream_response_invalid".*\n\n$/);
});

test('a list that comes on a GET stream is filtered by the roles of that moment', async (t) => {
  const { as, open, upstream } = await withRoles(t);
  const admin = await as('admin');
  const streams = [];
  const responses = [];
  for (const message of [undefined, toolCall('add')]) {
    const stream = nextStream(upstream);
    responses.push(await open(admin, message));
    streams.push(await stream);
  }
  await postern.must('POST', `/users/${await userIdOf(postern, admin.claims)}:update_access`, { roles: ['member'] });
  // Open calls are checked in order, so the first has been checked once the second has ended.
  await responses[1].text();
  streams[0].end(event({ id: 1, result: { tools } }) + event({ id: 2, result: { content: [], tools } }));
  assert.deepEqual(namesIn(await responses[0].text()), ['list', ...NAMES]);
});

test('the official client gets the filtered list and the reason in both revisions, and over several pages', async (t) => {
  const handler = createMcpHandler(() => {
    const cacheHints = { 'tools/list': { ttlMs: 0, cacheScope: 'public' } };
    const server = new McpServer({ name: 'todo', version: '1' }, { cacheHints });
    for (const name of NAMES) server.registerTool(name, {}, () => ({ content: [] }));
    return server;
  });
  async function connect({ url, member }, mode) {
    const client = new Client({ name: 'test', version: '1' }, { versionNegotiation: { mode } });
    t.after(() => client.close());
    const requestInit = { headers: { authorization: `Bearer ${member.access_token}` } };
    await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit }));
    return client;
  }
  const gateway = await withRoles(t, { upstream_url: await serve(t, toNodeHandler(handler)) });
  for (const [mode, cacheScope] of [['legacy'], ['auto', 'private']]) {
    const client = await connect(gateway, mode);
    const list = await client.listTools();
    assert.deepEqual([list.tools.map(({ name }) => name), list.cacheScope], [['list'], cacheScope]);
    await assert.rejects(client.callTool({ name: 'add' }), /needs the scope todo:write.*ask your administrator/);
  }

  const paged = await withRoles(t);
  const greeting = {
    protocolVersion: '2025-11-25',
    capabilities: { tools: {} },
    serverInfo: { name: 'a', version: '1' },
  };
  paged.upstream.answer = (res, seen) => {
    const { id, method, params } = JSON.parse(seen.body || '{}');
    if (id === undefined) return res.writeHead(method ? 202 : 405).end();
    const at = Number(params?.cursor ?? 2);
    const page = { tools: [tools[at]], nextCursor: at ? String(at - 1) : undefined };
    return answerWith(method === 'initialize' ? greeting : page)(res, seen);
  };
  assert.deepEqual((await (await connect(paged, 'legacy')).listTools()).tools, [tools[0]]);
});
