import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { decodeJwt } from 'jose';
import { maskHeaders } from '../../dist/src/gateway/fixed-secrets.js';
import { Mask } from '../../dist/src/gateway/mask.js';
import { validateIdentityToken } from '../../dist/src/sdk/index.js';
import { signInOperator } from '../support/dashboard.js';
import { answerWith, newGateway, SSE, toolCall } from '../support/gateway.js';
import { sharedServer } from '../support/suite.js';

const { postern } = await sharedServer();
const KEY = 'left/"part"+<right>==';
const QUERY = `api_key=${encodeURIComponent('query/value+1')}&code=wonderland`;

test('an answer that quotes the request shows no fixed header, query value or identity token, in any form', async (t) => {
  const upstream_headers = { 'X-Api-Key': KEY, 'X-Other': 'Bearer bare-token', 'X-Pin-Key': 'pin42' };
  Object.assign(upstream_headers, { 'X-Access': 'horse', 'X-Account-Id': '1234567890123456' });
  const { post, open, client, upstream, change } = await newGateway(t, postern, { upstream_headers });
  await change({ upstream_url: `${upstream.url}?${QUERY}` });
  const tokens = await client.signIn();
  await post(tokens);
  const earlier = upstream.seen[0].headers.authorization;
  const escaped = (text) => text.replace(/[+<=]/g, (each) => `\\u00${each.charCodeAt(0).toString(16).toUpperCase()}`);

  for (const [status, type] of [
    [500, 'text/plain'],
    [200, 'application/json'],
    [200, SSE['content-type']],
  ]) {
    upstream.answer = async (res, { url, headers }) => {
      const dump = JSON.stringify({ url, headers, earlier, read: ['bare-token', 'query/value+1'] });
      const forms = [
        dump,
        JSON.stringify(dump),
        dump.replaceAll('/', '\\/'),
        escaped(JSON.stringify(KEY)),
        encodeURIComponent(KEY),
      ];
      res.writeHead(status, { 'content-type': type, allow: KEY, 'retry-after': headers.authorization });
      for (const piece of `data: ${forms.join(' ')}\n\n`.match(/.{1,50}/gs))
        await new Promise((resolve) => res.write(piece, resolve));
      res.end();
    };
    const answer = await open(tokens, toolCall('any'));
    const text = await answer.text();
    assert.equal(answer.status, status);
    assert.match(text, /"authorization":"Bearer \[hidden\]"/);
    assert.doesNotMatch(
      text + [...answer.headers],
      /left|right|bare-token|pin42|horse|1234567890|wonderland|query.{1,4}value|eyJ/,
    );
  }
});

test('harmless header and query values stay in an ordinary answer', async (t) => {
  const upstream_headers = {
    'X-Env': 'production',
    'X-Api-Version': '2025-11-25',
    'X-Debug': '1',
    'X-Key': 'text',
    Accept: 'application/json',
    'X-MCP-Tools': 'get_file_contents',
    'X-Account-Id': '1234567890123456',
    'X-Ledger': '6543210987654321',
    'X-Base-Url': 'https://acme.example.com',
    'X-Org': 'acme-engineering',
  };
  const { post, client, upstream, change } = await newGateway(t, postern, { upstream_headers });
  await change({
    upstream_url: `${upstream.url}?region=us-east-1&format=json&project=my-documentation-site&appId=app1a2b3c4d`,
  });
  const text = `${Object.values(upstream_headers).join(' ')} us-east-1 https://acme.example.com/browse app1a2b3c4d`;
  const structuredContent = { account: 1234567890123456, ledger: 6543210987654321, project: 'my-documentation-site' };
  const result = { content: [{ type: 'text', text }], structuredContent };
  upstream.answer = answerWith(result);
  assert.deepEqual((await post(await client.signIn())).body, { jsonrpc: '2.0', id: 1, result });
});

test('secrets that overlap or have a label are masked the same however the answer is cut', () => {
  const piece = fc.constantFrom('a-long-secret', '/more', '\\/more', 'x-key: ', 'ab', 'a', 'eyJh.', 'x', ' ');
  const property = fc.property(fc.array(piece), fc.integer({ min: 1, max: 20 }), (pieces, size) => {
    const [mask, text, out] = [new Mask(), pieces.join(''), []];
    maskHeaders(mask, { 'A-Key': 'a-long-secret', 'B-Key': 'secret/more', 'X-Key': 'ab' });
    mask.addJwtsLike('eyJh.payload.signature');
    for (let at = 0; at < text.length; at += size) out.push(mask.chunk(Buffer.from(text.slice(at, at + size))));
    assert.equal(String(Buffer.concat([...out, mask.chunk(Buffer.alloc(0), true)])), mask.text(text));
    assert.doesNotMatch(mask.text(text), /secret|x-key: ab|eyJh/);
  });
  fc.assert(property, { seed: 6, numRuns: 1000 });
});

test('the query of upstream_url is never stored or shown, and survives sending an answer back, but not to another origin', async (t) => {
  const { post, client, upstream, change, resource } = await newGateway(t, postern);
  const tokens = await client.signIn();
  const [route, shown, outputs] = [`/resources/${resource.id}`, `${upstream.url}?[hidden]`, []];
  async function sentTo() {
    await post(tokens);
    return upstream.seen.at(-1).url;
  }
  const { gateway } = (await change({ upstream_url: `${upstream.url}?key=first-secret` })).resource;
  assert.deepEqual([gateway.upstream_url, await sentTo()], [shown, '/mcp?key=first-secret']);
  const token = upstream.seen[0].headers.authorization.slice('Bearer '.length);
  assert.equal(decodeJwt(token).aud, upstream.url);
  await validateIdentityToken(token, { issuer: resource.issuer, audience: `${upstream.url}?key=first-secret` });

  await change(gateway);
  const operator = await signInOperator(postern);
  const page = `/dashboard/servers/${resource.id}`;
  outputs.push((await operator.open(`${page}/settings`)).text, (await operator.open(page)).text);
  await operator.submit(`${page}/settings`, 'Save changes', { 'gateway.upstream_url': shown.replace('/mcp', '/v2') });
  assert.equal(await sentTo(), '/v2?key=first-secret');

  const entry = (await postern.must('GET', '/config')).config.resources.find(({ id }) => id === resource.id);
  const apply = async (more) => {
    const config = { resources: [{ ...entry, gateway: { ...entry.gateway, ...more } }] };
    const { body } = await postern.api('POST', '/config:apply', { config });
    outputs.push(entry, body);
    return body;
  };
  assert.deepEqual((await apply({})).changes, []);
  await apply({ timeout: 5 });
  assert.equal(await sentTo(), '/v2?key=first-secret');
  const rotated = { timeout: 5, upstream_url: entry.gateway.upstream_url.replace('[hidden]', 'key=second-secret') };
  assert.deepEqual((await apply(rotated)).changes[0].fields, [{ field: 'gateway.upstream_url', secret: true }]);
  assert.deepEqual([(await apply(rotated)).changes, await sentTo()], [[], '/v2?key=second-secret']);

  const moved = { upstream_url: 'http://localhost:9/mcp?[hidden]' };
  assert.match((await apply(moved)).message, /moves to another origin/);
  assert.match((await postern.api('PATCH', route, { gateway: moved })).body.message, /moves to another origin/);
  assert.match(
    (await postern.api('PATCH', route, { gateway: { upstream_url: `${shown}&a=b` } })).body.message,
    /whole query/,
  );
  assert.match(
    (await postern.api('POST', '/resources', { name: 'Copy', gateway: moved })).body.message,
    /no query is stored/,
  );

  outputs.push(await postern.must('GET', route), await postern.events({}), postern.logs, await postern.stored());
  assert.doesNotMatch(JSON.stringify(outputs), /(first|second)-secret/);
  await change({ upstream_url: upstream.url });
  assert.equal(await sentTo(), '/mcp');
});
