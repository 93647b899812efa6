import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { request } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import * as second from '@modelcontextprotocol/client';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { browserTest } from '../support/chromium.js';
import { eventually } from '../support/gateway.js';
import { freePort, send, serve } from '../support/http.js';
import { blockWith, shell } from '../support/manual.js';
import { callbackUrl, connectMcp, memoryProvider } from '../support/mcp-client.js';
import { assertSound, click } from '../support/pages.js';
import { scratchFolder } from '../support/postern.js';
import { cli, ROOT, startScript } from '../support/processes.js';
import { sharedServer } from '../support/suite.js';
import { localhostCertificate } from '../support/tls.js';
import { startTodo } from '../support/todo.js';

const { postern } = await sharedServer();

/** Takes the browser through the sign-in that a client has just asked for, and gives the client its code. */
async function finishSignIn(page, url, authProvider, steps, fetch) {
  await page.goto(String(authProvider.saved.signIns.at(-1)));
  await steps();
  await page.waitForURL(`${authProvider.redirectUrl}?*`);
  await new second.StreamableHTTPClientTransport(new URL(url), { authProvider, fetch }).finishAuth(
    new URL(page.url()).searchParams,
  );
}

browserTest(
  'two users each see only their own todos, progress comes as it is sent, and no downstream token shows',
  async (t, newPage) => {
    // The tool goes on only once the client has had its last notification.
    let proceed;
    async function pause() {
      await eventually(() => proceed);
      proceed = false;
    }
    const todo = await startTodo(t, postern, { default_scopes: ['todo:read'], pause });
    const received = [];

    async function fetchNoting(...call) {
      const response = await fetch(...call);
      const at = received.push([...response.headers].join()) - 1;
      function transform(chunk, onward) {
        received[at] += Buffer.from(chunk);
        onward.enqueue(chunk);
      }
      return new Response(response.body?.pipeThrough(new TransformStream({ transform })), response);
    }
    async function connectAs(name, mode) {
      const page = await newPage();
      page.on('response', (response) =>
        received.push(
          response.url(),
          response.text().catch(() => ''),
          response.allHeaders().then(JSON.stringify),
        ),
      );
      const authProvider = memoryProvider(await callbackUrl(t));
      const client = new second.Client({ name: 'test', version: '1.0.0' }, { versionNegotiation: { mode } });
      const connect = () =>
        client.connect(
          new second.StreamableHTTPClientTransport(new URL(todo.url), { authProvider, fetch: fetchNoting }),
        );
      const signIn = (steps) => finishSignIn(page, todo.url, authProvider, steps, fetchNoting);
      t.after(() => client.close());
      await assert.rejects(connect());
      await signIn(async () => {
        await assertSound(page, 'early-consent');
        await click(page, 'Allow');
        await click(page, name);
      });
      await connect();

      const progress = [];
      const onprogress = (notification) => {
        proceed = progress.push(notification.progress);
      };
      const call = async (name, args) =>
        (await client.callTool({ name, arguments: args }, { onprogress })).content[0].text;
      await assert.rejects(call('add_todos', { titles: ['Too early'] }), second.UnauthorizedError);
      await signIn(() => click(page, 'Allow'));
      await call('add_todos', { titles: [`${name} 1`, `${name} 2`] });
      assert.deepEqual(progress, [1, 2]);
      return { list: () => call('list_todos', {}), client };
    }

    const [ada, grace] = [await connectAs('Ada', 'legacy'), await connectAs('Grace', 'auto')];
    assert.deepEqual([await ada.list(), await grace.list()], ['Ada 1\nAda 2', 'Grace 1\nGrace 2']);
    const revisions = new Set(todo.reached.map((headers) => headers['mcp-protocol-version']));
    assert.ok(revisions.has('2025-11-25') && revisions.has('2026-07-28'));

    // The API now answers 401, and this provider ends a grant whose refresh token comes twice.
    const before = todo.issued.length;
    for (const token of todo.issued) if (token.kind === 'AccessToken') await token.destroy();
    assert.deepEqual([...new Set(await Promise.all(Array.from({ length: 20 }, ada.list)))], ['Ada 1\nAda 2']);
    assert.equal(todo.issued.length, before + 2);

    const secrets = todo.issued.map(({ jti }) => jti);
    assert.ok(todo.reached.every(({ authorization }) => secrets.includes(authorization.slice('Bearer '.length))));
    await Promise.all([ada, grace].map(({ client }) => client.close()));
    const events = JSON.stringify(await postern.events({}));
    const places = {
      received: (await Promise.all(received)).join(),
      logs: postern.logs.join(),
      events,
      stored: await postern.stored(),
    };
    assert.ok(places.received.includes('Grace 2'), 'streams were read too');
    for (const [name, text] of Object.entries(places)) {
      assert.ok(text.includes(todo.id), `${name} is not empty`);
      assert.deepEqual(
        secrets.filter((secret) => text.includes(secret)),
        [],
        name,
      );
    }
  },
);

browserTest('the Todo example starts by one command, and its page connects by popup', async (t, newPage) => {
  const env = { POSTERN_PORT: await freePort(), DEMO_HOST_PORT: await freePort(), DEMO_DATA_DIR: scratchFolder() };
  const demo = await startScript(t, ['docs/examples/todo/start.js'], { env }, /^ +(http\S+)\n/m);
  const page = await newPage();
  await page.goto(demo.url);
  async function connect(steps) {
    const [popup] = await Promise.all([page.waitForEvent('popup'), click(page, 'Connect')]);
    await steps(popup);
  }
  await connect((popup) => click(popup, 'Ada'));
  await page.getByLabel('New todos').fill('Milk, Eggs');
  await click(page, 'Add');
  await page.getByText('Added 1 of 2').waitFor();
  await page.getByRole('listitem').getByText('Eggs').waitFor();
  await assertSound(page, 'host-page');

  // The browser is still Ada's at the provider.
  await page.getByLabel('Signed in to this app').selectOption('Grace');
  await connect(async (popup) => {
    await popup.getByText('This is another account').waitFor();
    await assertSound(popup, 'different-user');
    await popup.getByRole('link', { name: 'Switch account' }).click();
    await click(popup, 'Grace');
  });
  await page.getByText('Connected as Grace').waitFor();
  assert.equal(await page.getByRole('listitem').count(), 0);
  assert.equal((await demo.stop('SIGINT')).code, 0);
});

/** An MCP server with sessions, and no authorization. */
function openServer(t) {
  const sessions = new Map();
  return serve(t, async (req, res) => {
    let transport = sessions.get(req.headers['mcp-session-id']);
    if (!transport) {
      transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: (id) => sessions.set(id, transport),
      });
      const server = new McpServer({ name: 'notes', version: '1.0.0' });
      server.registerTool('read_notes', {}, () => ({ content: [{ type: 'text', text: 'My notes' }] }));
      await server.connect(transport);
    }
    await transport.handleRequest(req, res);
  });
}

/** Ends TLS, and passes requests on to a port, as a tunnel does. */
async function tunnel(t, { cert, key }, port) {
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (req, res) => {
    const headers = { ...req.headers, 'x-forwarded-for': '203.0.113.7' };
    const onward = request({ host: '127.0.0.1', port, method: req.method, path: req.url, headers }, (answer) => {
      res.writeHead(answer.statusCode, answer.headers).flushHeaders();
      answer.pipe(res);
    });
    req.pipe(onward).on('error', () => res.destroy());
    res.on('close', () => onward.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  return `https://localhost:${server.address().port}`;
}

browserTest("the manual's tunnel recipe works as written, and a new public URL loses nothing", async (t, newPage) => {
  const [cwd, port, certificate, upstream] = [
    scratchFolder(),
    await freePort(),
    localhostCertificate(),
    await openServer(t),
  ];
  symlinkSync(join(ROOT, 'bin'), join(cwd, 'bin'));
  const options = { cwd, env: { POSTERN_PORT: port, NODE_EXTRA_CA_CERTS: certificate.cert } };
  // This process cannot be given a certificate any more, and this is its last test.
  process.env.NODE_TLS_REJECT_UNAUTHORIZED = '0';
  const recipe = (words, base) =>
    blockWith('docs/gateway.md', words)
      .replaceAll(/^postern/gm, 'node bin/postern.js')
      .replaceAll('https://notes.example.com', base)
      .replace('http://localhost:8080', upstream);
  const startAt = (base) => startScript(t, recipe('serve --url', base).trim().split(' ').slice(1), options);
  const [first, next] = [await tunnel(t, certificate, port), await tunnel(t, certificate, port)];

  const running = await startAt(first);
  const printed = await shell(recipe('users create', first), options);
  assert.match(printed, /✓ Upstream/);
  assert.doesNotMatch(printed, /^[!✗]/m);
  const page = await newPage({ ignoreHTTPSErrors: true });
  await page.goto(/https:\S+\/password\S+/.exec(printed)[0]);
  await page.getByLabel('New password').fill('four plain words long');
  await click(page, 'Set password');
  await page.getByText('Your password is set').waitFor();

  async function signInAt(base) {
    const [url, authProvider] = [`${base}/mcp/notes`, memoryProvider(await callbackUrl(t))];
    await assert.rejects(connectMcp(t, url, authProvider));
    await finishSignIn(page, url, authProvider, async () => {
      await page.getByLabel('Email').fill('you@example.com');
      await page.getByLabel('Password').fill('four plain words long');
      await click(page, 'Sign in');
      await click(page, 'Allow');
    });
    assert.equal(await (await connectMcp(t, url, authProvider))('read_notes'), 'My notes');
    return authProvider.saved;
  }
  const { client, tokens } = await signInAt(first);

  assert.equal((await running.stop()).code, 0);
  await startAt(next);
  const [resource] = JSON.parse((await cli(['resources', 'list', '--json'], options)).stdout).resources;
  assert.equal(resource.resource_uri, `${next}/mcp/notes`);
  const form = {
    grant_type: 'refresh_token',
    refresh_token: tokens.refresh_token,
    client_id: client.client_id,
    resource: resource.resource_uri,
  };
  const { body } = await send(`${resource.issuer}/oauth/token`, { form });
  assert.equal(
    await (await connectMcp(t, resource.resource_uri, { ...memoryProvider(next), tokens: () => body }))('read_notes'),
    'My notes',
  );
  await signInAt(next);
  assert.equal(JSON.parse((await cli(['events', '--type', 'tool.call', '--json'], options)).stdout).total_size, 3);
});
