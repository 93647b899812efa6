import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { test } from 'node:test';
import * as second from '@modelcontextprotocol/client';
import { TasksClientExtension } from '@modelcontextprotocol/client/ext/tasks';
import { toNodeHandler } from '@modelcontextprotocol/node';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { InMemoryTaskStore } from '@modelcontextprotocol/sdk/experimental/tasks/stores/in-memory.js';
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import {
  CallToolRequestSchema,
  CallToolResultSchema,
  CreateTaskResultSchema,
} from '@modelcontextprotocol/sdk/types.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import * as extension from '@modelcontextprotocol/server/ext/tasks';
import { USER } from '../support/flow.js';
import { answerWith, event, newGateway, reasonOf, reply, request, SSE, toolCall } from '../support/gateway.js';
import { serve } from '../support/http.js';
import { mockClock } from '../support/postern.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();
const RELATED = 'io.modelcontextprotocol/related-task';
const getTask = (taskId) => request('tasks/get', { taskId });
const withToken = ({ access_token }) => ({ requestInit: { headers: { authorization: `Bearer ${access_token}` } } });

async function twoUsers(t, settings) {
  const gateway = await newGateway(t, postern, settings);
  const { client, upstream, post } = gateway;
  /** The upstream answers this one call with `result`. */
  async function answered(tokens, result, { message, headers, isStream } = {}) {
    upstream.answer = answerWith(result, { isStream });
    return post(tokens, message, headers).finally(() => Object.assign(upstream, { answer: reply }));
  }
  return { ...gateway, answered, ada: await client.signIn(), bob: await client.signIn({ ...USER, sub: 'bob' }) };
}

for (const hasSessions of [false, true]) {
  test(`the official client of 2025-11-25 lists, reads and cancels only its user's tasks, ${hasSessions ? 'with' : 'without'} sessions`, async (t) => {
    const [taskStore, sessions] = [new InMemoryTaskStore(), new Map()];
    t.after(() => taskStore.cleanup());
    const capabilities = { tools: {}, tasks: { list: {}, cancel: {}, requests: { tools: { call: {} } } } };
    async function newTransport() {
      const server = new Server({ name: 'tasks', version: '1' }, { capabilities, taskStore });
      // The task is of no session, as in a store that does not tell sessions apart.
      server.setRequestHandler(CallToolRequestSchema, async (call) => ({
        task: await taskStore.createTask({}, 1, call),
      }));
      const transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: hasSessions ? randomUUID : undefined,
        onsessioninitialized: (id) => sessions.set(id, transport),
      });
      await server.connect(transport);
      return transport;
    }
    const upstream_url = await serve(t, async (req, res) =>
      (sessions.get(req.headers['mcp-session-id']) ?? (await newTransport())).handleRequest(req, res),
    );
    const { url, ada, bob } = await twoUsers(t, { upstream_url });
    async function connect(tokens) {
      const client = new Client({ name: 'test', version: '1' });
      t.after(() => client.close());
      await client.connect(new StreamableHTTPClientTransport(new URL(url), withToken(tokens)));
      const call = { method: 'tools/call', params: { name: 'slow', task: {} } };
      const start = async () => (await client.request(call, CreateTaskResultSchema)).task.taskId;
      return { start, tasks: client.experimental.tasks };
    }

    const [first, other] = [await connect(ada), await connect(bob)];
    const adas = await Promise.all(Array.from({ length: 10 }, first.start));
    const bobs = await other.start();
    const page = await other.tasks.listTasks();
    assert.deepEqual([page.tasks, adas.includes(page.nextCursor)], [[], false]);
    assert.deepEqual(
      (await other.tasks.listTasks(page.nextCursor)).tasks.map(({ taskId }) => taskId),
      [bobs],
    );
    await assert.rejects(first.tasks.listTasks(page.nextCursor), /unknown_task/);
    await assert.rejects(other.tasks.getTask(adas[0]), /unknown_task/);
    await assert.rejects(other.tasks.cancelTask(adas[0]), /unknown_task/);

    await taskStore.storeTaskResult(adas[0], 'completed', { content: [{ type: 'text', text: 'done' }] });
    await assert.rejects(other.tasks.getTaskResult(adas[0], CallToolResultSchema), /unknown_task/);
    const { tasks } = await connect(ada);
    assert.equal((await tasks.getTaskResult(adas[0], CallToolResultSchema)).content[0].text, 'done');
    assert.equal((await tasks.cancelTask(adas[1])).status, 'cancelled');
    assert.equal((await tasks.listTasks()).tasks.length, 10);
  });
}

test('the official client of 2026-07-28 connects and lists without the scopes of "*", and uses only its own tasks', async (t) => {
  const store = new extension.InMemoryTaskStore();
  t.after(() => store.close());
  const handler = createMcpHandler(() => {
    const tasks = new extension.TasksExtension(store);
    const server = new McpServer({ name: 'tasks', version: '1' }, { extensions: [tasks] });
    server.registerTool('slow', {}, (ctx) => tasks.create(ctx));
    return server;
  });
  const upstream_url = await serve(t, toNodeHandler(handler));
  const { url, client: app } = await newGateway(t, postern, {
    upstream_url,
    tool_scopes: { slow: [], '*': ['todo:write'] },
  });
  async function connect(sub) {
    const tasks = new TasksClientExtension();
    const options = {
      versionNegotiation: { mode: 'auto' },
      extensions: [tasks],
      listChanged: { tools: { onChanged() {} } },
    };
    const client = new second.Client({ name: 'test', version: '1' }, options);
    t.after(() => client.close());
    const tokens = await app.signIn({ ...USER, sub }, { scope: 'todo:read' });
    await client.connect(new second.StreamableHTTPClientTransport(new URL(url), withToken(tokens)));
    assert.equal((await client.listTools()).tools.length, 1);
    return tasks;
  }
  const [ada, bob] = [await connect('ada'), await connect('bob')];
  const { taskId } = (await ada.callTool({ name: 'slow' })).task;
  for (const use of ['get', 'cancel', 'update']) await assert.rejects(bob[use](taskId, {}), /no task with this id/);
  assert.equal((await ada.get(taskId)).status, 'working');
  await ada.cancel(taskId);
});

test("no way of naming another user's task reaches the upstream", async (t) => {
  const { answered, post, upstream, ada, bob } = await twoUsers(t);
  await answered(ada, { task: { taskId: 'a' } });
  await answered(bob, { resultType: 'task', taskId: 'b' });
  // An answer that only mentions a task gives no right to it.
  await answered(bob, {
    taskId: 'a',
    structuredContent: { task: { taskId: 'a' } },
    _meta: { [RELATED]: { taskId: 'a' } },
  });
  upstream.seen.length = 0;
  const related = (taskId) => request('tools/call', { name: 'any', _meta: { [RELATED]: { taskId } } });
  const listen = (taskIds) => request('subscriptions/listen', { notifications: { taskIds } });
  const twice = (message, member) =>
    JSON.stringify(message).replace(member, `${member.replace('"b"', '"a"')},${member}`);
  for (const [status, body, headers] of [
    [404, getTask('a')],
    [404, getTask('never')],
    [404, [getTask('b'), getTask('a')]],
    [404, { ...request('tasks/cancel', { taskId: 'a' }), id: undefined }],
    [404, request('tasks/future', { taskId: 'a' })],
    [404, request('Tasks/Get', { taskId: 'a' })],
    [404, related('a')],
    [404, listen(['b', 'a'])],
    [400, request('tasks/get', { taskId: 'b', TaskID: 'a' })],
    [400, getTask(['a'])],
    [400, request('Tasks/List')],
    [400, [request('tasks/list')]],
    [400, twice(related('b'), '"taskId":"b"')],
    [400, twice(listen(['b']), '"taskIds":["b"]')],
    [400, listen(Array(1001).fill('b'))],
    [400, getTask('b'), { 'mcp-name': 'a' }],
  ])
    assert.equal((await post(bob, body, headers)).status, status, JSON.stringify(body));
  assert.deepEqual(upstream.seen, []);
  for (const body of [getTask('b'), related('b'), listen(['b'])]) assert.equal((await post(bob, body)).status, 200);
});

test('a task from a large answer is known on another node, until its id is given out again or it lies unused', async (t) => {
  const { answered, post, client, ada, bob } = await twoUsers(t);
  const node = await postern.secondNode(t);
  for (const isStream of [false, true]) {
    const taskId = `stream-${isStream}`;
    await answered(ada, { _meta: { note: 'x'.repeat(2 ** 21) }, task: { taskId } }, { isStream });
    assert.equal((await post(ada, getTask(taskId), {}, node)).status, 200);
    const tasks = [{ taskId: 'other', statusMessage: 'x'.repeat(2 ** 21) }, { taskId }];
    const { text } = await answered(ada, { tasks }, { message: request('tasks/list'), isStream });
    assert.deepEqual(JSON.parse(text.slice(text.indexOf('{'))).result.tasks, [{ taskId }]);
  }
  await answered(bob, { task: { taskId: 'stream-true' } });
  assert.deepEqual(reasonOf(await post(ada, getTask('stream-true'))), [404, 'unknown_task']);

  const advance = mockClock(t);
  for (const [days, status] of [
    [20, 200],
    [20, 200],
    [31, 404],
  ]) {
    advance(days * 86_400);
    assert.equal((await post(await client.signIn(), getTask('stream-false'))).status, status);
  }
});

test("a stream is resumed only by its user, and shows no other user's task", async (t) => {
  const { answered, post, open, upstream, ada, bob } = await twoUsers(t);
  await answered(ada, { task: { taskId: 'a' } });
  await answered(bob, { task: { taskId: 'b' } });
  upstream.answer = (res) => res.writeHead(200, SSE).end('id: 7\r\ndata:\r\n\r\n');
  const [, id] = /^id: (\S+)/.exec((await post(ada, request('tasks/list'))).text);
  for (const [tokens, given] of [
    [bob, id],
    [ada, '7'],
  ])
    assert.equal((await open(tokens, undefined, { 'last-event-id': given })).status, 400);

  const news = (taskId) =>
    event({ method: 'notifications/tasks/status', params: { taskId } }) +
    event({ id: 5, method: 'elicitation/create', params: { _meta: { [RELATED]: { taskId } } } });
  const list = 'data: {"id":1,"result":\r\ndata: {"tasks":[{"taskId":"a"},{"taskId":"b"}]}}\r\n\r\n';
  upstream.answer = async (res) => {
    res.writeHead(200, SSE);
    for (const piece of (news('b') + news('unknown') + news('a') + list).match(/.{1,3}/gs))
      await new Promise((resolve) => res.write(piece, resolve));
    res.end();
  };
  const text = await (await open(ada, undefined, { 'last-event-id': id })).text();
  assert.equal(upstream.seen.at(-1).headers['last-event-id'], '7');
  assert.deepEqual(text.match(/(?<="taskId":")\w+/g), ['a', 'a', 'a']);

  upstream.answer = (res) => res.writeHead(200).end('{"result":{"tasks":[{"taskId":"b"}]');
  assert.deepEqual(reasonOf(await post(ada, request('tasks/list'))), [502, 'upstream_response_invalid']);
});

test("a user cannot answer, continue or cancel another user's call", async (t) => {
  const { answered, post, upstream, ada, bob } = await twoUsers(t);
  await answered(ada, { resultType: 'input_required', requestState: 'step-2' });
  upstream.answer = (res) => res.writeHead(200, SSE).end(event({ id: 9, method: 'elicitation/create' }));
  await post(ada, toolCall('asking'));
  Object.assign(upstream, { answer: reply, seen: [] });

  const messages = [
    request('tools/call', { name: 'any', requestState: 'step-2' }),
    { jsonrpc: '2.0', id: 9, result: {} },
  ];
  for (const message of messages) assert.deepEqual(reasonOf(await post(bob, message)), [400, 'invalid_message']);
  const cancel = { jsonrpc: '2.0', method: 'notifications/cancelled', params: { requestId: 1 } };
  assert.deepEqual([(await post(bob, cancel)).status, (await post(bob, [cancel, toolCall('any')])).status], [202, 400]);
  assert.deepEqual(upstream.seen, []);
  for (const message of messages) assert.equal((await post(ada, message)).status, 200);
});
