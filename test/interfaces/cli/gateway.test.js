import assert from 'node:assert/strict';
import { test } from 'node:test';
import { signInOperator } from '../../support/dashboard.js';
import { answerWith, fakeUpstream, newGateway, toolCall } from '../../support/gateway.js';
import { serve } from '../../support/http.js';
import { cli } from '../../support/processes.js';
import { cliOf, sharedServer } from '../../support/suite.js';

const { postern } = await sharedServer();
const { env, run, json } = cliOf(postern);

test("flags set a gateway's members one by one, and its headers come from standard input", async (t) => {
  const { url } = await fakeUpstream(t);
  const flags =
    '--scope a,b --tool-scopes add=a,b --tool-scopes *=a --embed-origin https://app.example.com/ --timeout 9';
  const { stdout } = await run(`resources create --id notes --upstream ${url} ${flags} --name`, 'Café Notes');
  assert.match(stdout, new RegExp(`^ +${postern.url}/mcp/cafe-notes$`, 'm'));

  const setHeaders = (input) => cli('resources update notes --upstream-headers-stdin'.split(' '), { env, input });
  assert.match(
    (await setHeaders('\ufeffX-Key: a:b\r\n\r\nX-Tenant:acme\r\n')).stdout,
    /upstream_header_names +X-Key, X-Tenant/,
  );
  const bare = await setHeaders('the-bare-secret');
  assert.deepEqual([bare.code, bare.stderr.includes('the-bare-secret')], [2, false]);
  assert.match((await run('resources update notes --forward token')).stderr, /gateway.forward must be.*\(--forward\)/);

  const { gateway } = (
    await json('resources update notes --reset gateway.timeout --tool-scopes drop=b --forget-tool add')
  ).resource;
  assert.deepEqual(
    [gateway.timeout, gateway.tool_scopes, gateway.embed_origins],
    [120, { '*': ['a'], drop: ['b'] }, ['https://app.example.com']],
  );
});

test('a list of tools gets an entry for each, and the doctor and the dashboard flag those that the server lacks', async (t) => {
  const { resource, upstream, url, change } = await newGateway(t, postern, {
    connection: { login_url: await serve(t, (_req, res) => res.end()) },
  });
  const { gateway } = (await json(`resources update ${resource.id} --tool-scopes`, 'delete_notes, read_*=todo:write'))
    .resource;
  assert.deepEqual(gateway.tool_scopes, { delete_notes: ['todo:write'], 'read_*': ['todo:write'] });
  const tools = ['delete_note', 'read_note'].map((name) => ({ name, inputSchema: { type: 'object' } }));
  const serverInfo = { name: 'notes', version: '1' };
  const listing = answerWith({ protocolVersion: '2025-11-25', capabilities: { tools: {} }, serverInfo, tools });
  upstream.answer = (res, seen) =>
    /"initialize"|tools\/list/.test(seen.body)
      ? listing(res, seen)
      : res.writeHead(seen.body.includes('initialized') ? 202 : 400).end();
  assert.match((await run(`doctor ${url}`)).stdout, /tool_scopes has delete_notes, which the server does not list/);

  await change({ upstream_url: `${upstream.url}?key=in-the-query`, upstream_headers: { 'X-Key': 'in-a-header' } });
  const open = upstream.answer;
  upstream.answer = (res, seen) =>
    seen.url.endsWith('=in-the-query') && seen.headers['x-key'] ? open(res, seen) : res.writeHead(401).end();
  const operator = await signInOperator(postern);
  const page = `/dashboard/servers/${resource.id}`;
  const save = (rules) =>
    operator.submit(`${page}/settings`, 'Save changes', { 'gateway.tool_scopes': [rules, 'todo:write'] });
  assert.equal((await save('delete *')).status, 400);
  assert.match((await save('delete_note,write_*  read_note')).text, /tool_scopes has write_\*, which/i);
  const { text } = await operator.submit(page, 'Run checks');
  assert.match(text, /tool_scopes has write_\*, which/);
  assert.doesNotMatch(text, /in-the-query|in-a-header/);
});

test('events name the tool, and the doctor finds an upstream_url that leads nowhere', async (t) => {
  const { post, client, upstream, url } = await newGateway(t, postern, {
    connection: { login_url: await serve(t, (_req, res) => res.end()) },
  });
  await post(await client.signIn(), toolCall('read\u001b[2J'));
  assert.match((await run('events --type tool')).stdout, /✓ tool.call +read\\u001b\[2J \(\d+ ms\): the tool answered/);
  upstream.answer = (res) => res.writeHead(404).end();
  assert.match((await run(`doctor ${url}`)).stdout, /✓ CORS.*✗ Upstream.*answers 404/s);
  upstream.answer = (res, { url: path }) =>
    res.writeHead(path === '/mcp' ? 301 : 401, { location: 'http://app.invalid/mcp/' }).end();
  assert.match((await run(`doctor ${url}`)).stdout, /✓ Upstream/);
});
