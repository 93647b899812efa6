import assert from 'node:assert/strict';
import { test } from 'node:test';
import { answerWith, newGateway, toolCall } from '../../support/gateway.js';
import { TestPostern } from '../../support/postern.js';

// Successful tool calls have a table of their own. Nothing of that may show.

async function withCalls(t, env) {
  const postern = await TestPostern.start(env);
  t.after(() => postern.close());
  const { client, post, upstream, ...gateway } = await newGateway(t, postern);
  const tokens = await client.signIn({ sub: 'ada', email: 'ada@example.com', organization_external_id: 'acme' });
  async function call(name, isError) {
    upstream.answer = answerWith({ isError });
    await post(tokens, toolCall(name));
  }
  return { ...gateway, postern, call };
}

test('tool calls are listed in order with other events, by each filter, and across pages', async (t) => {
  const { postern, call, calls } = await withCalls(t);
  for (const [index, isError] of [false, true, false].entries()) await call(`tool-${index}`, isError);
  const [first] = await calls();
  assert.deepEqual(
    [await postern.count('tool_calls'), (await postern.must('GET', `/events/${first.id}`)).event],
    [2, first],
  );

  const toolsBy = async (filter) => (await postern.events(filter)).flatMap(({ tool }) => tool ?? []).join();
  for (const name of ['flow_id', 'resource_id', 'client_id', 'user_id', 'connection_id', 'organization_id']) {
    assert.equal(await toolsBy({ [name]: first[name] }), 'tool-0,tool-1,tool-2', name);
    assert.equal(await toolsBy({ [name]: 'another' }), '', name);
  }
  assert.equal(await toolsBy({ type: 'tool', outcome: 'success' }), 'tool-0,tool-2');
  assert.deepEqual([await toolsBy({ outcome: 'failure' }), await toolsBy({ type: 'token' })], ['tool-1', '']);

  const paged = [];
  for (let token = ''; paged.length < 3; ) {
    const page = await postern.must('GET', `/events?type=tool.call&page_size=1${token && `&page_token=${token}`}`);
    paged.push(`${page.events[0].tool} of ${page.total_size}`);
    token = page.next_page_token;
  }
  assert.deepEqual(paged, ['tool-2 of 3', 'tool-1 of 3', 'tool-0 of 3']);
});

test("deleting a user erases their calls' addresses and user agents", async (t) => {
  const { postern, call, calls } = await withCalls(t);
  await call('any');
  const [before] = await calls();
  await postern.must('DELETE', `/users/${before.user_id}`);
  const [after] = await calls();
  assert.deepEqual(
    [before.address, before.user_agent, after.address, after.user_agent],
    ['127.0.0.1', 'node', undefined, undefined],
  );
});

test('successful calls are bounded, and push out no failed call', async (t) => {
  const { call, calls } = await withCalls(t, { POSTERN_EVENT_ROWS: '10' });
  await call('failed', true);
  for (let index = 0; index < 25; index++) await call(`tool-${index}`);
  const tools = (await calls()).map(({ tool }) => tool);
  assert.deepEqual([tools.length, tools[0], tools[1]], [11, 'failed', 'tool-15']);
});
