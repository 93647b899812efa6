import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { checkOutline } from '../../dist/src/gateway/json-outline.js';
import { MessageSummary } from '../../dist/src/gateway/message-summary.js';
import { USER } from '../support/flow.js';
import { event, newGateway, reasonOf, request, SSE, toolCall } from '../support/gateway.js';
import { sharedServer } from '../support/suite.js';
import { GUARDED, HARMLESS, RULES, SCOPES_BY_TOOL } from '../support/tool-rules.js';

const { postern } = await sharedServer();
const tool_scopes = { add_todo: ['todo:read', 'todo:write'], ping: [], '*': ['todo:read'] };
const scopeOf = ({ headers }) => /scope="([^"]*)"$/.exec(headers.get('www-authenticate'))[1];

async function asReader(t, settings) {
  const gateway = await newGateway(t, postern, { tool_scopes, ...settings });
  const tokens = await gateway.client.signIn(USER, { scope: 'todo:read' });
  return { ...gateway, tokens, call: (...sent) => gateway.post(tokens, ...sent) };
}

test("a call without its tool's scopes is 403 and names them all, and passes after a step-up", async (t) => {
  const { call, post, client, upstream } = await asReader(t);
  const refused = await call(toolCall('add_todo'));
  assert.deepEqual(
    [refused.status, refused.body.error, scopeOf(refused)],
    [403, 'insufficient_scope', 'todo:read todo:write'],
  );
  assert.match(refused.headers.get('www-authenticate'), /^Bearer error="insufficient_scope".*resource_metadata="/);
  assert.deepEqual(upstream.seen, []);
  assert.equal((await post(await client.signIn(USER, { scope: scopeOf(refused) }), toolCall('add_todo'))).status, 200);
});

test('"*" covers other tools and every method that is not known to be harmless, and a scope that was taken away counts at once', async (t) => {
  const { post, client, resource } = await newGateway(t, postern, { tool_scopes });
  const writer = await client.signIn({ ...USER, sub: 'writer' }, { scope: 'todo:write' });
  const guarded = [
    toolCall('other'),
    toolCall('constructor'),
    request('resources/read', { uri: 'a:b' }),
    request('prompts/get', { name: 'ping' }),
    ...GUARDED.map((method) => request(method)),
  ];
  for (const message of guarded) assert.equal(scopeOf(await post(writer, message)), 'todo:read');
  for (const message of [toolCall('ping'), ...HARMLESS.map((method) => request(method))])
    assert.equal((await post(writer, message)).status, 200);

  const both = await client.signIn({ ...USER, roles: ['viewer'] });
  await postern.must('PATCH', `/connections/${resource.connection.id}`, { role_scopes: { viewer: ['todo:read'] } });
  assert.deepEqual(reasonOf(await post(both, toolCall('add_todo'))), [200, 'scope_not_allowed']);
});

test('a tool needs the scopes of its exact name, or else of the longest prefix, or else of "*"', async (t) => {
  const resource = { scopes: ['notes:read', 'notes:write', 'other'] };
  const { post, client } = await newGateway(t, postern, { tool_scopes: RULES, resource });
  const tokens = await client.signIn(USER, { scope: 'other' });
  for (const [name, scopes] of Object.entries(SCOPES_BY_TOOL)) {
    const answer = await post(tokens, toolCall(name));
    assert.equal(answer.status === 200 ? '' : scopeOf(answer), scopes, name);
  }
});

test('a rule that can be no tool is refused', async (t) => {
  const { resource, change } = await newGateway(t, postern);
  for (const rule of ['delete_note, read_note', 'a,b', 'a b', '*_note', 'a**', 'a|b', '"a"']) {
    const { status, body } = await postern.api('PATCH', `/resources/${resource.id}`, {
      gateway: { tool_scopes: { [rule]: [] } },
    });
    assert.deepEqual([status, /must be one tool's name/.test(body.message)], [400, true], rule);
  }
  await change({ tool_scopes: { 'notes/größe.v2-*': [], 'github:get_me': [] } });
});

test('no way of writing a call gets round the policy', async (t) => {
  const { call, upstream } = await asReader(t);
  const plain = JSON.stringify(toolCall('add_todo'));
  const raw = (members) => `{"jsonrpc":"2.0","id":1,${members}}`;
  for (const [status, body, headers] of [
    [403, [toolCall('ping'), toolCall('add_todo', {}, 2)]],
    [403, { ...toolCall('add_todo'), id: undefined }],
    [403, plain.replace('add_todo', 'add\\u005ftodo').replace('tools/call', 'tools\\/call')],
    [403, `\ufeff${plain}`],
    ...['Add_Todo', ' add_todo\n', 'add_todo\0x', 'ａdd_todo'].map((name) => [403, toolCall(name)]),
    [400, [[toolCall('add_todo')]]],
    [400, toolCall(['add_todo'])],
    [400, request('tools/call', ['add_todo'])],
    [400, request('Tools/Call', { name: 'add_todo' })],
    [400, raw('"method":"tools/call","params":{"name":"add_todo","n\\u0061me":"ping"}')],
    [400, `[${raw('"method":"tools/call","params":{"name":"add_todo","name" : "ping"}')}]`],
    [400, raw('"method":"tools/call","method":"ping","params":{"name":"add_todo"}')],
    [400, raw('"method":"tools/call","params":{"name":"ping","NAME":"add_todo"}')],
    [400, raw('"method":"ping","Method":"tools/call","params":{"name":"add_todo"}')],
    [400, raw('"method":"tools/call","params":{"name":"ping"},"paramſ":{"name":"add_todo"}')],
    [400, raw('"result":{},"method":"tools/call","params":{"name":"add_todo"}')],
    [400, JSON.stringify(toolCall('ping')) + plain],
    [400, Buffer.from(plain, 'utf16le')],
    [415, gzipSync(plain), { 'content-encoding': 'gzip' }],
    [415, toolCall('add+AF8-todo'), { 'content-type': 'application/json; charset=utf-7' }],
    [415, toolCall('ping'), { 'content-type': 'application/x-www-form-urlencoded' }],
    [400, toolCall('ping'), { 'mcp-name': 'add_todo' }],
    [400, request('ping'), { 'mcp-method': 'tools/call', 'mcp-name': 'add_todo' }],
  ])
    assert.equal((await call(body, headers)).status, status, JSON.stringify(body));
  assert.deepEqual(upstream.seen, []);
});

test('a body that is too large, too deep or not JSON-RPC is refused with a JSON-RPC error', async (t) => {
  const { call, upstream } = await asReader(t, { max_body_size: 4096 });
  const nested = (levels) => toolCall('ping', JSON.parse('['.repeat(levels - 2) + ']'.repeat(levels - 2)));
  for (const [body, status, code, message] of [
    [toolCall('ping', { text: 'x'.repeat(5000) }), 413, -32600, /limit of 4 KiB/],
    [nested(257), 400, -32600, /256 levels/],
    ['{"secret": ', 400, -32700, /^the body is not valid JSON$/],
    ['', 400, -32700, /not valid JSON/],
    [[], 400, -32600, /batch/],
    [{ id: 1, method: 'ping' }, 400, -32600, /"jsonrpc": "2.0"/],
    [request('ping', {}, {}), 400, -32600, /id must be/],
  ]) {
    const answer = await call(body);
    assert.deepEqual([answer.status, answer.body.error.code, answer.body.id], [status, code, null]);
    assert.match(answer.body.error.message, message);
  }
  assert.deepEqual(upstream.seen, []);
  assert.equal((await call(nested(256))).status, 200);
});

test('a body with more parts than can be read quickly is refused', async (t) => {
  const { call, upstream } = await asReader(t);
  const keys = Object.fromEntries(Array.from({ length: 201 }, (_, index) => [index, 0]));
  assert.match((await call(request('tools/call', keys))).text, /limit of 200 keys/);
  assert.match((await call(toolCall('ping', Array(500_000).fill([])))).text, /limit of 500000 strings/);
  assert.deepEqual(upstream.seen, []);
  assert.equal((await call(toolCall('ping', keys))).status, 200);
  assert.equal((await call(toolCall(`add${'\u0301\u0316'.repeat(3900)}_todo`))).status, 403);
});

test('whatever JSON.stringify writes has a sound outline, until a key is repeated', () => {
  const key = fc.string({ unit: fc.constantFrom('"', '\\', '{', ']', ':', 'a') });
  const property = fc.property(fc.dictionary(key, fc.oneof(key, fc.jsonValue()), { minKeys: 1 }), (params) => {
    const text = JSON.stringify({ params });
    checkOutline(text);
    assert.throws(() => checkOutline(`${text.slice(0, -2)},${JSON.stringify(Object.keys(params)[0])}:0}}`), /twice/);
  });
  fc.assert(property, { seed: 6, numRuns: 500 });
});

test('from revision 2026-07-28 on, the headers must be there and agree with the body', async (t) => {
  const { call, upstream } = await asReader(t);
  const body = request(
    'tools/call',
    { name: 'größe', _meta: { 'io.modelcontextprotocol/protocolVersion': '2026-07-28' } },
    7,
  );
  const good = {
    'mcp-protocol-version': '2026-07-28',
    'mcp-method': 'tools/call',
    'mcp-name': `=?base64?${Buffer.from('größe').toString('base64')}?=`,
  };
  for (const name of Object.keys(good)) {
    const { [name]: _, ...without } = good;
    for (const headers of [
      without,
      { ...good, [name]: name === 'mcp-name' ? '=?base64?Z3LDtsOfZQ?=' : '2025-11-25' },
    ]) {
      const answer = await call(body, headers);
      assert.deepEqual(
        [...reasonOf(answer), answer.body.error.code, answer.body.id],
        [400, 'header_mismatch', -32020, 7],
      );
    }
  }
  assert.equal((await call([request('ping')], { ...good, 'mcp-method': 'ping' })).status, 400);
  assert.deepEqual(upstream.seen, []);
  assert.equal((await call(body, good)).status, 200);
  assert.equal(upstream.seen[0].headers['mcp-name'], good['mcp-name']);
});

test('each tool call is an event with its user, client, tool, outcome and duration, and no arguments', async (t) => {
  const { call, calls, upstream, client } = await asReader(t);
  const args = { text: 'private words' };
  const json = (message) => (res) =>
    res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ id: 1, ...message }));
  const stream =
    (...messages) =>
    (res) =>
      res.writeHead(200, SSE).end(messages.map(event).join(''));
  const answers = {
    fine: json({ result: {} }),
    large: stream({ id: 1, result: { text: 'x'.repeat(2 ** 21) } }),
    large_failure: stream({ id: 1, result: { content: [{ text: '"\\'.repeat(2 ** 20) }], isError: true } }),
    large_error: json({ error: { message: 'x'.repeat(2 ** 21), code: -32603 } }),
    quoting: json({ result: { structuredContent: { isError: true, text: 'x'.repeat(2 ** 21) } } }),
    unreadable: json({ result: { requestState: 'x'.repeat(2 ** 21) } }),
    garbled: (res) => res.end('nope'),
    failed: stream({ id: 1, method: 'ping' }, { id: 1, result: { isError: true, content: [args] } }),
    unknown: json({ error: { code: -32602, message: args.text } }),
    odd: json({ error: { code: { toString: 1 } } }),
    crashed: (res) => res.writeHead(500).end(args.text),
    add_todo: undefined,
  };
  for (const [name, answer] of Object.entries(answers)) {
    upstream.answer = answer;
    await call(toolCall(name, args));
  }
  upstream.answer = stream({ id: 2, result: { isError: true } }, { id: 1, result: {} });
  await call([toolCall('first', args), toolCall('second', args, 2), request('tools/list', {}, 3)]);

  const events = await calls();
  assert.deepEqual(
    events.map(({ tool, reason, outcome }) => `${tool} ${reason ?? outcome}`),
    [
      'fine success',
      'large success',
      'large_failure tool_error',
      'large_error tool_error',
      'quoting success',
      'unreadable upstream_response_invalid',
      'garbled upstream_response_invalid',
      'failed tool_error',
      'unknown tool_error',
      'odd tool_error',
      'crashed upstream_error',
      'add_todo insufficient_scope',
      'second tool_error',
      'first success',
    ],
  );
  for (const { external_user_id, client_id, duration_ms } of events)
    assert.deepEqual([external_user_id, client_id, typeof duration_ms], [USER.sub, client.id, 'number']);
  assert.doesNotMatch(JSON.stringify(await postern.events({})) + postern.logs.join(), /private words/);
});

test('the summary of a message has its id and its outcome, whatever else it holds and however it is cut', () => {
  const id = fc.oneof(fc.integer(), fc.string({ unit: fc.constantFrom('"', '\\', '}', ',', 'é') }));
  const property = fc.property(
    id,
    fc.jsonValue(),
    fc.boolean(),
    fc.integer({ min: 1, max: 9 }),
    (id, content, isError, size) => {
      const text = JSON.stringify({ result: { content, [`${id}!`]: id, isError }, id }, null, size % 2);
      const [streamed, whole] = [new MessageSummary(), new MessageSummary()];
      for (let at = 0; at < text.length; at += size) {
        for (const summary of [streamed, whole]) summary.feed(text.slice(at, at + size));
        streamed.compact();
      }
      assert.deepEqual(streamed.end().messages, [{ result: { isError }, id }]);
      assert.deepEqual(whole.end().messages, [JSON.parse(text)]);
    },
  );
  fc.assert(property, { seed: 6, numRuns: 500 });
});

test('the events of many calls are written together', async (t) => {
  const { call, calls } = await asReader(t);
  await calls();
  const transactions = t.mock.method(postern.db, 'transaction');
  await Promise.all(Array.from({ length: 40 }, () => call(toolCall('ping'))));
  assert.equal((await calls()).length, 40);
  assert.ok(transactions.mock.callCount() < 20, 'they are written together');
});
